import type { RecordCursor } from "../../log/mod.ts";
import { withRoom } from "../../support/arrays.ts";
import type { Rejections } from "../decode/decoder.ts";
import { Rejection } from "../decode/event.ts";
import { EventList } from "../decode/event_list.ts";

const MAX_DATE_MS = 8.64e15;

/** Some records of a source, which are decoded together. */
export class RecordList {
  readonly events: EventList = new EventList();
  offsets: Float64Array = new Float64Array(8);
  rejections: Rejections = new Map();
  /** The values of those records that are not their events' JSON. */
  readonly #framed = new Map<number, Uint8Array>();
  /** For each event from an envelope, its place in that, from 0. */
  readonly elements: Map<number, number> = new Map();

  add(record: RecordCursor): void {
    this.#noteOffset(record);
    this.events.add(record.bytes, record.valueAt, record.valueAt + record.valueBytes, receiptMsOf(record));
  }

  addFramed(record: RecordCursor, json: Uint8Array | Rejection): void {
    this.#framed.set(this.events.length, record.value()!);
    if (json instanceof Rejection) this.rejections.set(this.events.length, json);
    const bytes = json instanceof Rejection ? new Uint8Array() : json;
    this.#noteOffset(record);
    this.events.add(bytes, 0, bytes.length, receiptMsOf(record));
  }

  addElement(record: RecordCursor, element: number, json: Uint8Array): void {
    this.elements.set(this.events.length, element);
    this.#noteOffset(record);
    this.events.add(json, 0, json.length, receiptMsOf(record));
  }

  /** The record's value as it is in the topic, or one event of an envelope. */
  valueOf(event: number): Uint8Array {
    return this.#framed.get(event) ?? this.events.bytesOf(event);
  }

  clear(): void {
    this.events.clear();
    this.rejections.clear();
    this.#framed.clear();
    this.elements.clear();
  }

  #noteOffset({ offset }: RecordCursor): void {
    const event = this.events.length;
    if (event === this.offsets.length) this.offsets = withRoom(this.offsets, event + 1);
    this.offsets[event] = offset;
  }
}

/** On a `CreateTime` topic the producer chose the timestamp, and may have given none, or nonsense. That gives NaN. */
function receiptMsOf({ timestampMs }: RecordCursor): number {
  return timestampMs >= 0 && timestampMs <= MAX_DATE_MS ? timestampMs : NaN;
}

export function receiptOf(record: RecordCursor): number | undefined {
  return Number.isNaN(receiptMsOf(record)) ? undefined : record.timestampMs;
}
