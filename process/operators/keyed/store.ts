import FlatQueue from "flatqueue";
import { assert } from "../../../support/assert.ts";
import { messageOf } from "../../../support/errors.ts";
import { parseTypedJson, toExactJson, toTypedJson } from "../../../support/exact_json.ts";
import { formatTime } from "../../../support/time.ts";
import { type Row, withTodaysIntegers } from "../../api/columns.ts";
import type { KeyedCall, KeyedNode } from "../../api/graph.ts";
import { storableState } from "../../api/own_state.ts";
import { Rejection } from "../../decode/event.ts";
import { NO_TIME } from "../../formats/progress.ts";
import type { Key } from "../../formats/row_change.ts";
import type { Operator, OperatorListener, Rewinding } from "../step.ts";
import { DueKeys } from "./due_keys.ts";
import { RowOrder, type Turn } from "./row_order.ts";
import type { KeyedEvent } from "./shuffler.ts";

/** A timer that sets the next would otherwise run through every second of the years that a watermark can jump. */
const MAX_FIRINGS_BETWEEN_EVENTS = 10_000;
const MAX_CALLS_AN_ADVANCE = 20_000;
/** What an entry takes beside its text, in memory and in the changelog. */
const BYTES_AN_ENTRY = 250;
const STORED_BYTES_AN_ENTRY = 70;

interface Held {
  readonly key: Key;
  /** Null for the initial state. */
  readonly stateJson: string | null;
  /** In order. */
  readonly timersMs: readonly number[];
  /** Since the key's last event. */
  readonly firings: number;
}

type Entry = KeyedEvent | Held | number;

/**
 * One task's share of a keyed step: the events that the watermark has yet to pass, and each key's state and timers.
 * A stored entry is one of those, or a watermark, which drops the events that it passed.
 */
export class KeyedStore implements Operator<KeyedEvent> {
  readonly #waiting = new FlatQueue<KeyedEvent>();
  readonly #held = new Map<string, Held>();
  readonly #timers = new DueKeys();
  readonly #changed = new Map<string, Held>();
  readonly #initialJson: string;
  readonly #order = new RowOrder();
  readonly furtherState = { late_rows: this.#order.state };
  #turn: Exclude<Turn, "late timers"> = "timers";
  #added: KeyedEvent[] = [];
  #callCount = 0;
  #storedWatermarkMs = NO_TIME;
  watermarkMs = NO_TIME;
  sizeBytes = 0;

  constructor(private readonly node: KeyedNode, private readonly listener: OperatorListener) {
    this.#initialJson = toTypedJson(node.initial);
  }

  get snapshotBytes(): number {
    return this.sizeBytes - (BYTES_AN_ENTRY - STORED_BYTES_AN_ENTRY) * (this.#waiting.length + this.#held.size);
  }

  /** An event that is behind the watermark is given at once, out of order, and the timers that it makes due fire. */
  accept(events: readonly KeyedEvent[]): number {
    for (const event of events) {
      if (event[0] >= this.watermarkMs) {
        this.#wait(event);
        this.#added.push(event);
      } else {
        this.#turn = "late";
        this.#give(event);
        this.#fireUpTo(this.watermarkMs);
      }
    }
    return events.length;
  }

  /** A timer comes before the events of its time. At the end of all time, those that are set fire, and no later ones. */
  advance(watermarkMs: number): "unfinished" | void {
    if (watermarkMs <= this.watermarkMs) return;
    const lastCall = this.#callCount + MAX_CALLS_AN_ADVANCE;
    while (watermarkMs < Infinity || this.#waiting.length > 0) {
      const [timerMs, eventMs] = [this.#timers.first?.[0] ?? Infinity, this.#waiting.peekValue() ?? Infinity];
      const nextMs = Math.min(timerMs, eventMs);
      if (timerMs > watermarkMs && eventMs >= watermarkMs) break;
      if (this.#callCount >= lastCall && nextMs < watermarkMs) {
        this.watermarkMs = Math.max(this.watermarkMs, nextMs);
        return "unfinished";
      }
      assert(nextMs >= this.watermarkMs, "no event or timer is left behind the watermark");
      this.#turn = timerMs <= eventMs ? "timers" : "events";
      if (timerMs <= eventMs) this.#fireUpTo(timerMs);
      else {
        for (const event of this.#takeEarliest().sort((a, b) => (a[3] ?? 0) - (b[3] ?? 0) || (a[2] < b[2] ? -1 : 1))) {
          this.#give(event);
          this.#fireUpTo(eventMs);
        }
      }
    }
    if (watermarkMs === Infinity) this.#fireRemaining();
    this.watermarkMs = watermarkMs;
  }

  /** Events up to that time have been given, so a further one among them is still out of order. */
  rewind({ watermarkMs, eventTimeMs }: Rewinding): void {
    this.watermarkMs = Math.min(this.watermarkMs, Math.max(watermarkMs, eventTimeMs + 1));
  }

  *snapshot(): Generator<Entry> {
    yield this.watermarkMs;
    yield* this.#waiting.ids.slice(0, this.#waiting.length);
    yield* this.#held.values();
  }

  takeChanges(): Entry[] {
    const changes = [
      ...this.watermarkMs > this.#storedWatermarkMs ? [this.watermarkMs] : [],
      ...this.#added.filter(([timeMs]) => timeMs >= this.watermarkMs),
      ...this.#changed.values(),
    ];
    [this.#added, this.#storedWatermarkMs] = [[], this.watermarkMs];
    this.#changed.clear();
    return changes;
  }

  restore(entry: Entry): void {
    if (typeof entry === "number") {
      while ((this.#waiting.peekValue() ?? Infinity) < entry) this.#takeEarliest();
      this.watermarkMs = entry;
    } else if ("key" in entry) this.#hold(toExactJson(entry.key), entry);
    else this.#wait(entry);
  }

  #wait(event: KeyedEvent): void {
    this.#waiting.push(event, event[0]);
    this.sizeBytes += BYTES_AN_ENTRY + event[2].length;
  }

  #takeEarliest(): KeyedEvent[] {
    const events = [this.#waiting.pop()!];
    while (this.#waiting.peekValue() === events[0][0]) events.push(this.#waiting.pop()!);
    for (const event of events) this.sizeBytes -= BYTES_AN_ENTRY + event[2].length;
    return events;
  }

  #give([timeMs, key, rowJson, order = 0]: KeyedEvent): void {
    const keyId = toExactJson(key);
    const held = { key, stateJson: null, timersMs: [], ...this.#held.get(keyId), firings: 0 };
    const row = withTodaysIntegers(this.node.input.columns, parseTypedJson(rowJson));
    const failure = this.#call(keyId, held, timeMs, (call) => this.node.onEvent(row, call), order);
    if (failure) this.listener.onRejected(parseTypedJson(rowJson), failure);
  }

  #fireUpTo(timeMs: number): void {
    for (let due; (due = this.#timers.first) && due[0] <= timeMs;) this.#fire(due[1], due[0]);
  }

  #fireRemaining(): void {
    this.#turn = "timers";
    for (const [keyId, { timersMs }] of [...this.#held]) {
      for (const timeMs of timersMs) if (this.#held.get(keyId)?.timersMs.includes(timeMs)) this.#fire(keyId, timeMs);
    }
  }

  #fire(keyId: string, timeMs: number): void {
    const { key, stateJson, timersMs, firings } = this.#held.get(keyId)!;
    const isEndless = firings >= MAX_FIRINGS_BETWEEN_EVENTS;
    const others = isEndless ? [] : timersMs.filter((timerMs) => timerMs !== timeMs);
    const held = { key, stateJson, timersMs: others, firings: firings + 1 };
    const failure = isEndless
      ? new Rejection(
        `the step ${this.node.name} had ${firings} timers fire for a key with no event, and they were cleared`,
      )
      : this.#call(keyId, held, timeMs, this.node.onTimer);
    if (!failure) return;
    this.#change(keyId, held);
    const row: Row = Object.fromEntries(this.node.keys.map(({ name }, index) => [name, key[index]]));
    this.listener.onRejected({ ...row, timer: formatTime(timeMs) }, failure);
  }

  /** A call that fails changes nothing. */
  #call(
    keyId: string,
    held: Held,
    timeMs: number,
    work: (call: KeyedCall) => void,
    eventOrder = 0,
  ): Rejection | undefined {
    const state: unknown = parseTypedJson(held.stateJson ?? this.#initialJson);
    this.#callCount++;
    const call: KeyedCall = {
      key: held.key.map((part, index) =>
        typeof part === "number" && this.node.keys[index].bigints === "always" ? BigInt(part) : part
      ),
      timeMs,
      watermarkMs: this.watermarkMs,
      state,
      timersMs: new Set(held.timersMs),
      rows: [],
    };
    try {
      work(call);
      const json = toTypedJson(storableState(call.state));
      const timersMs = [...call.timersMs].sort((a, b) => a - b);
      this.#change(keyId, { ...held, stateJson: json === this.#initialJson ? null : json, timersMs });
    } catch (error) {
      return new Rejection(`the step ${this.node.name} threw: ${messageOf(error)}`);
    }
    // The events of the watermark's own time are still to come.
    const turn = this.#turn === "late" && timeMs === this.watermarkMs ? "late timers" : this.#turn;
    for (const row of call.rows) {
      const order = this.node.passesEventsOn ? eventOrder : this.#order.next(keyId, timeMs, turn);
      this.listener.onRow?.(row, timeMs, this.watermarkMs, order);
    }
  }

  #change(keyId: string, held: Held): void {
    this.#hold(keyId, held);
    this.#changed.set(keyId, held);
  }

  #hold(keyId: string, held: Held): void {
    const sizeOf = (held: Held | undefined) =>
      held ? BYTES_AN_ENTRY + 2 * keyId.length + (held.stateJson?.length ?? 0) + 8 * held.timersMs.length : 0;
    const before = this.#held.get(keyId);
    this.#timers.move(keyId, before?.timersMs[0], held.timersMs[0]);
    if (held.stateJson === null && held.timersMs.length === 0) this.#held.delete(keyId);
    else this.#held.set(keyId, held);
    this.sizeBytes += sizeOf(this.#held.get(keyId)) - sizeOf(before);
  }
}
