import { NO_TIME } from "../../formats/progress.ts";
import { cutPart } from "../../state/cut.ts";
import type { DiskState } from "../../state/disk/disk_state.ts";
import { BYTES_A_HANDLED_EVENT, type EventForm, EventQueue } from "../../state/event_queue.ts";
import { ExpiringMap } from "../../state/expiring_map.ts";
import type { Operator, Rewinding } from "../step.ts";

/** `detail` is whatever else the step needs to know of the event. */
export type OrderedEvent<Detail> = readonly [
  timeMs: number,
  keyJson: string,
  rowJson: string,
  order: number,
  detail: Detail,
];

export const VALUES_MAP = "values";

const FORM: EventForm<OrderedEvent<unknown>> = {
  timeOf: ([timeMs]) => timeMs,
  keyJsonOf: ([, keyJson]) => keyJson,
  rowJsonOf: ([, , rowJson]) => rowJson,
};

/**
 * What steps have in common that take each key's events in order of time, and keep values for the key. A late event is
 * taken at once. A stored entry is an event that waits, or a watermark, which drops the events and values that it passed.
 */
export abstract class OrderedStore<Detail> implements Operator<OrderedEvent<Detail>> {
  watermarkMs = NO_TIME;
  readonly furtherState: Operator["furtherState"];
  protected readonly values: ExpiringMap;
  readonly #waiting: EventQueue<OrderedEvent<Detail>>;
  readonly #pieceBytes: number;
  #added: OrderedEvent<Detail>[] = [];
  #storedWatermarkMs = NO_TIME;

  /** Unless it `waits`, it takes every event as it arrives. */
  constructor(disk: DiskState, private readonly waits = true) {
    const waiting = this.#waiting = new EventQueue<OrderedEvent<Detail>>(disk, "events", FORM);
    this.values = new ExpiringMap(disk, VALUES_MAP);
    this.#pieceBytes = disk.pieceBytes;
    this.furtherState = {
      values: this.values,
      cut: cutPart(() => waiting.cut, ({ timeMs, keyGroup }) => waiting.dropBefore(timeMs, keyGroup)),
    };
  }

  /** Is given all events of one key and time. It returns the length of the text that it has read and given besides. */
  protected abstract take(events: OrderedEvent<Detail>[]): number;

  get sizeBytes(): number {
    return this.#waiting.sizeBytes + this.values.sizeBytes;
  }

  get snapshotBytes(): number {
    return this.#waiting.snapshotBytes;
  }

  get changedBytes(): number {
    return this.values.changedBytes;
  }

  accept(events: readonly OrderedEvent<Detail>[]): number {
    for (const event of events) {
      if (!this.waits || event[0] < this.watermarkMs) this.take([event]);
      else {
        this.#waiting.push(event);
        this.#added.push(event);
      }
    }
    return events.length;
  }

  advance(watermarkMs: number): "unfinished" | void {
    const waiting = this.#waiting;
    for (let workBytes = 0, events; (events = waiting.takeBefore(watermarkMs));) {
      for (const ofKey of events.length === 1 ? [events] : Map.groupBy(events, FORM.keyJsonOf).values()) {
        for (const [, , rowJson] of ofKey) workBytes += BYTES_A_HANDLED_EVENT + rowJson.length;
        workBytes += this.take(ofKey);
      }
      if (workBytes >= this.#pieceBytes && waiting.firstMs < watermarkMs) {
        this.#moveTo(waiting.firstMs);
        return "unfinished";
      }
    }
    this.#moveTo(watermarkMs);
  }

  *spill(): Generator<void> {
    yield* this.#waiting.spill();
    yield* this.values.spill();
  }

  /** Events up to that time have been taken, so a further one among them is still out of order. */
  rewind({ watermarkMs, eventTimeMs }: Rewinding): void {
    this.watermarkMs = Math.min(this.watermarkMs, this.waits ? Math.max(watermarkMs, eventTimeMs + 1) : watermarkMs);
  }

  *snapshot(): Generator<OrderedEvent<Detail> | number> {
    yield this.watermarkMs;
    yield* this.#waiting.inMemory();
  }

  takeChanges(): (OrderedEvent<Detail> | number)[] {
    const added = this.#added.filter(([timeMs]) => timeMs >= this.watermarkMs);
    const hasMoved = this.watermarkMs > this.#storedWatermarkMs;
    this.#added = [];
    this.#storedWatermarkMs = this.watermarkMs;
    return hasMoved ? [this.watermarkMs, ...added] : added;
  }

  restore(entry: OrderedEvent<Detail> | number): void {
    if (typeof entry !== "number") return this.#waiting.push(entry);
    this.#waiting.dropBefore(entry);
    this.#moveTo(entry);
  }

  #moveTo(watermarkMs: number): void {
    if (watermarkMs <= this.watermarkMs) return;
    this.watermarkMs = watermarkMs;
    this.values.expireBefore(watermarkMs);
  }
}

/** Events of one time come in the order in which a keyed step emitted them, or else in any that is always the same. */
export function inOrderOfEmitting(
  [, , aJson, aOrder]: OrderedEvent<unknown>,
  [, , bJson, bOrder]: OrderedEvent<unknown>,
): number {
  return aOrder - bOrder || (aJson < bJson ? -1 : aJson > bJson ? 1 : 0);
}
