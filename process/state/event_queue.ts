import { parseTypedJson, toTypedJson } from "../../support/exact_json.ts";
import type { Cut } from "./cut.ts";
import type { DiskMap } from "./disk/disk_map.ts";
import type { DiskState } from "./disk/disk_state.ts";
import { BY_TIME, hashOfJson, hashText, timeText } from "./disk/key_text.ts";
import { DueQueue } from "./due_queue.ts";

/** What an event takes beside its row's text, in memory and in the changelog. */
export const BYTES_AN_EVENT = 250;
export const STORED_BYTES_AN_EVENT = 70;
/** What the handling of one event takes until it is committed, beside the text that it reads and writes. */
export const BYTES_A_HANDLED_EVENT = 500;

export interface EventForm<Event> {
  timeOf(event: Event): number;
  /** The JSON by which the event went to this task. */
  keyJsonOf(event: Event): string;
  rowJsonOf(event: Event): string;
}

/** Whole events that wait for the watermark, in memory and on disk. */
export class EventQueue<Event> {
  readonly #spilled: DiskMap;
  readonly #queue: DueQueue<Event>;
  #count = 0;
  #rowChars = 0;

  constructor(disk: DiskState, name: string, private readonly form: EventForm<Event>) {
    this.#spilled = disk.map(name, BY_TIME);
    this.#queue = new DueQueue({
      spilled: this.#spilled,
      pieceBytes: disk.pieceBytes,
      hashOf: (event) => hashOfJson(form.keyJsonOf(event)),
      recall: (_, json) => this.push(parseTypedJson(json)),
    });
  }

  /** Of those in memory. */
  get count(): number {
    return this.#count;
  }

  get sizeBytes(): number {
    return BYTES_AN_EVENT * this.#count + this.#rowChars;
  }

  get snapshotBytes(): number {
    return STORED_BYTES_AN_EVENT * this.#count + this.#rowChars;
  }

  get firstMs(): number {
    return this.#queue.firstMs;
  }

  get cut(): Cut | undefined {
    return this.#queue.cut;
  }

  push(event: Event): void {
    this.#queue.push(event, this.form.timeOf(event));
    this.#count++;
    this.#rowChars += this.form.rowJsonOf(event).length;
  }

  /** As `DueQueue.takeBefore`. */
  takeBefore(timeMs: number, keyGroup?: number): Event[] | undefined {
    const events = this.#queue.takeBefore(timeMs, keyGroup);
    if (!events) return undefined;
    this.#count -= events.length;
    for (const event of events) this.#rowChars -= this.form.rowJsonOf(event).length;
    return events;
  }

  dropBefore(timeMs: number, keyGroup?: number): void {
    while (this.takeBefore(timeMs, keyGroup));
  }

  inMemory(): Event[] {
    return this.#queue.inMemory();
  }

  *spill(): Generator<void> {
    const { timeOf, keyJsonOf } = this.form;
    const spilled = this.#spilled;
    for (const event of this.inMemory()) {
      const key = timeText(timeOf(event)) + hashText(hashOfJson(keyJsonOf(event))) + (++spilled.lastId).toString(36);
      yield spilled.put(key, toTypedJson(event));
    }
    this.#queue.clearMemory();
    this.#count = this.#rowChars = 0;
  }
}
