import { withRoom } from "../../support/arrays.ts";
import { MAX_BATCH_ROWS } from "../columns/batch.ts";

/** With one more event, this is still within what the scanner takes at once. */
const MAX_SPAN_BYTES = 900 * 1024;

/** The bytes of some events that are to be decoded together. They stay where they are. */
export class EventList {
  length = 0;
  readonly buffers: Uint8Array[] = [];
  starts: Int32Array = new Int32Array(8);
  ends: Int32Array = new Int32Array(8);
  /** It has NaN where the time of receipt is unknown. */
  receiptsMs: Float64Array = new Float64Array(8);
  #spanBytes = 0;

  get isFull(): boolean {
    return this.length >= MAX_BATCH_ROWS || this.#spanBytes >= MAX_SPAN_BYTES;
  }

  add(buffer: Uint8Array, from: number, to: number, receiptMs: number): void {
    const event = this.length++;
    if (event === this.starts.length) {
      this.starts = withRoom(this.starts, this.length);
      this.ends = withRoom(this.ends, this.length);
      this.receiptsMs = withRoom(this.receiptsMs, this.length);
    }
    this.#spanBytes += to - (event > 0 && this.buffers[event - 1] === buffer ? this.ends[event - 1] : from);
    this.buffers[event] = buffer;
    this.starts[event] = from;
    this.ends[event] = to;
    this.receiptsMs[event] = receiptMs;
  }

  bytesOf(event: number): Uint8Array {
    return this.buffers[event].subarray(this.starts[event], this.ends[event]);
  }

  receiptOf(event: number): number | undefined {
    return Number.isNaN(this.receiptsMs[event]) ? undefined : this.receiptsMs[event];
  }

  clear(): void {
    this.length = this.buffers.length = this.#spanBytes = 0;
  }
}
