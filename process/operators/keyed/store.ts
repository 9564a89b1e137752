import { assert } from "../../../support/assert.ts";
import { messageOf } from "../../../support/errors.ts";
import { parseTypedJson, toExactJson, toTypedJson } from "../../../support/exact_json.ts";
import { formatTime } from "../../../support/time.ts";
import { type Row, withTodaysIntegers } from "../../api/columns.ts";
import type { KeyedCall, KeyedNode } from "../../api/graph.ts";
import { storableState } from "../../api/own_state.ts";
import { Rejection } from "../../decode/event.ts";
import { NO_TIME } from "../../formats/progress.ts";
import { cutPart } from "../../state/cut.ts";
import type { DiskState } from "../../state/disk/disk_state.ts";
import { BYTES_A_HANDLED_EVENT, type EventForm, EventQueue } from "../../state/event_queue.ts";
import type { Operator, OperatorListener, Rewinding } from "../step.ts";
import { type KeyState, KeyStates } from "./key_states.ts";
import { RowOrder, type Turn } from "./row_order.ts";
import type { KeyedEvent } from "./shuffler.ts";

/** A timer that sets the next would otherwise run through every second of the years that a watermark can jump. */
const MAX_FIRINGS_BETWEEN_EVENTS = 10_000;

const FORM: EventForm<KeyedEvent> = {
  timeOf: ([timeMs]) => timeMs,
  keyJsonOf: ([, key]) => toExactJson(key),
  rowJsonOf: (event) => event[2],
};

type Entry = KeyedEvent | KeyState | number;

/**
 * One task's share of a keyed step: the events that the watermark has yet to pass, and each key's state and timers.
 * A stored entry is one of those, or a watermark, which drops the events that it passed.
 */
export class KeyedStore implements Operator<KeyedEvent> {
  readonly #waiting: EventQueue<KeyedEvent>;
  readonly #keys: KeyStates;
  readonly #changed = new Map<string, KeyState>();
  readonly #initialJson: string;
  readonly #order = new RowOrder();
  readonly furtherState = {
    late_rows: this.#order.state,
    cut: cutPart(() => this.#waiting.cut, ({ timeMs, keyGroup }) => this.#waiting.dropBefore(timeMs, keyGroup)),
  };
  #turn: Exclude<Turn, "late timers"> = "timers";
  #added: KeyedEvent[] = [];
  /** What all calls so far have read and written. */
  #workBytes = 0;
  #storedWatermarkMs = NO_TIME;
  watermarkMs = NO_TIME;
  changedBytes = 0;

  constructor(
    private readonly node: KeyedNode,
    private readonly listener: OperatorListener,
    private readonly disk: DiskState,
  ) {
    this.#initialJson = toTypedJson(node.initial);
    this.#waiting = new EventQueue(disk, "events", FORM);
    this.#keys = new KeyStates(disk);
  }

  get sizeBytes(): number {
    return this.#waiting.sizeBytes + this.#keys.sizeBytes;
  }

  get snapshotBytes(): number {
    return this.#waiting.snapshotBytes + this.#keys.snapshotBytes;
  }

  /** An event that is behind the watermark is given at once, out of order, and the timers that it makes due fire. */
  accept(events: readonly KeyedEvent[]): number {
    for (const event of events) {
      if (event[0] >= this.watermarkMs) {
        this.#waiting.push(event);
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
    const waiting = this.#waiting;
    const maxWorkBytes = this.#workBytes + this.disk.pieceBytes;
    watermarkMs = Math.max(watermarkMs, this.watermarkMs);
    let lastKeyId: string | undefined;
    while (watermarkMs < Infinity || waiting.firstMs < Infinity) {
      const eventMs = waiting.firstMs;
      const [timerMs, keyId] = this.#keys.firstTimerUpTo(Math.min(eventMs, watermarkMs)) ?? [];
      if (timerMs === undefined && eventMs >= watermarkMs) break;
      const nextMs = timerMs ?? eventMs;
      // A key's rows of one time are numbered together, so a key whose timer has set another for that time goes on.
      if (
        this.#workBytes >= maxWorkBytes && (keyId === undefined || keyId !== lastKeyId || nextMs !== this.#order.timeMs)
      ) {
        this.watermarkMs = Math.max(this.watermarkMs, nextMs);
        this.#order.forgetKeys();
        return "unfinished";
      }
      assert(nextMs >= this.watermarkMs, "no event or timer is left behind the watermark");
      this.#turn = keyId === undefined ? "events" : "timers";
      lastKeyId = keyId;
      if (keyId !== undefined) this.#fire(keyId, nextMs);
      else {
        for (const event of waiting.takeBefore(watermarkMs)!.sort(inOrderOfEmitting)) {
          this.#give(event);
          this.#fireUpTo(eventMs);
        }
      }
    }
    if (watermarkMs === Infinity && this.#fireRemaining(maxWorkBytes)) return "unfinished";
    this.watermarkMs = watermarkMs;
  }

  *spill(): Generator<void> {
    yield* this.#waiting.spill();
    yield* this.#keys.spill();
  }

  /** Events up to that time have been given, so a further one among them is still out of order. */
  rewind({ watermarkMs, eventTimeMs }: Rewinding): void {
    this.watermarkMs = Math.min(this.watermarkMs, Math.max(watermarkMs, eventTimeMs + 1));
  }

  *snapshot(): Generator<Entry> {
    yield this.watermarkMs;
    yield* this.#waiting.inMemory();
    yield* this.#keys.inMemory();
  }

  takeChanges(): Entry[] {
    const changes = [
      ...this.watermarkMs > this.#storedWatermarkMs ? [this.watermarkMs] : [],
      ...this.#added.filter(([timeMs]) => timeMs >= this.watermarkMs),
      ...this.#changed.values(),
    ];
    [this.#added, this.#storedWatermarkMs] = [[], this.watermarkMs];
    this.#changed.clear();
    this.changedBytes = 0;
    return changes;
  }

  restore(entry: Entry): void {
    if (typeof entry === "number") {
      this.#waiting.dropBefore(entry);
      this.watermarkMs = entry;
    } else if ("key" in entry) {
      const keyId = toExactJson(entry.key);
      this.#keys.get(keyId);
      this.#keys.set(keyId, entry);
    } else this.#waiting.push(entry);
  }

  #give([timeMs, key, rowJson, order = 0]: KeyedEvent): void {
    const keyId = toExactJson(key);
    const held = { key, stateJson: null, timersMs: [], ...this.#keys.get(keyId), firings: 0 };
    this.#workBytes += rowJson.length;
    const row = withTodaysIntegers(this.node.input.columns, parseTypedJson(rowJson));
    const failure = this.#call(keyId, held, timeMs, (call) => this.node.onEvent(row, call), order);
    if (failure) this.listener.onRejected(parseTypedJson(rowJson), failure);
  }

  #fireUpTo(timeMs: number): void {
    for (let due; (due = this.#keys.firstTimerUpTo(timeMs));) this.#fire(due[1], due[0]);
  }

  /** Nothing follows, so each key is forgotten after its timers, with any that those have set. */
  #fireRemaining(maxWorkBytes: number): "unfinished" | void {
    this.#turn = "timers";
    for (let due; (due = this.#keys.firstTimerUpTo(Infinity));) {
      if (this.#workBytes >= maxWorkBytes) return "unfinished";
      const [, keyId] = due;
      const held = this.#keys.get(keyId)!;
      for (const timeMs of held.timersMs) {
        if (this.#keys.get(keyId)?.timersMs.includes(timeMs)) this.#fire(keyId, timeMs);
      }
      this.#change(keyId, { ...held, stateJson: null, timersMs: [] });
      this.#order.forgetKeys();
    }
  }

  #fire(keyId: string, timeMs: number): void {
    const { key, stateJson, timersMs, firings } = this.#keys.get(keyId)!;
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
    held: KeyState,
    timeMs: number,
    work: (call: KeyedCall) => void,
    eventOrder = 0,
  ): Rejection | undefined {
    const state: unknown = parseTypedJson(held.stateJson ?? this.#initialJson);
    this.#workBytes += BYTES_A_HANDLED_EVENT + (held.stateJson?.length ?? 0);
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
    let json: string;
    try {
      work(call);
      json = toTypedJson(storableState(call.state));
    } catch (error) {
      return new Rejection(`the step ${this.node.name} threw: ${messageOf(error)}`);
    }
    if (call.isUnjudged) this.listener.onUnjudged?.();
    this.#workBytes += json.length;
    const timersMs = [...call.timersMs].sort((a, b) => a - b);
    this.#change(keyId, { ...held, stateJson: json === this.#initialJson ? null : json, timersMs });
    // The events of the watermark's own time are still to come.
    const turn = this.#turn === "late" && timeMs === this.watermarkMs ? "late timers" : this.#turn;
    for (const row of call.rows) {
      const order = this.node.passesEventsOn ? eventOrder : this.#order.next(keyId, timeMs, turn);
      this.listener.onRow?.(row, timeMs, this.watermarkMs, order);
    }
  }

  #change(keyId: string, held: KeyState): void {
    this.#keys.set(keyId, held);
    this.changedBytes += (held.stateJson?.length ?? 0) - (this.#changed.get(keyId)?.stateJson?.length ?? 0);
    this.#changed.set(keyId, held);
  }
}

function inOrderOfEmitting([, , aJson, aOrder = 0]: KeyedEvent, [, , bJson, bOrder = 0]: KeyedEvent): number {
  return aOrder - bOrder || (aJson < bJson ? -1 : 1);
}
