import { withRoom } from "./arrays.ts";

/** From this length on, the runtime's own copying is worth its call. */
const LONG_BYTES = 96;
const QUOTE = 0x22;
const ZERO = 0x30;
const BACKSLASH = 0x5c;
const encoder = new TextEncoder();
const decoder = new TextDecoder("utf-8", { ignoreBOM: true });

/** Bytes that can be read four at a time. */
export interface ByteSource {
  readonly bytes: Uint8Array;
  readonly view: DataView;
}

/** Byte strings that lie end to end, as in Arrow. An item is written in parts, and then closed. */
export class ByteList implements ByteSource {
  size = 0;
  bytes: Uint8Array;
  view: DataView;
  /** Item `n` lies from `offsets[n]` to `offsets[n + 1]`. */
  offsets: Int32Array = new Int32Array(8);
  /** Where the next byte goes. */
  lengthBytes = 0;

  constructor(bytes: Uint8Array = new Uint8Array(64)) {
    this.bytes = bytes;
    this.view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  }

  /** Takes over the bytes, which hold items of those lengths. */
  static of(bytes: Uint8Array, lengths: Int32Array): ByteList {
    const list = new ByteList(bytes);
    const offsets = list.offsets = new Int32Array(lengths.length + 1);
    for (let item = 0; item < lengths.length; item++) offsets[item + 1] = offsets[item] + lengths[item];
    list.size = lengths.length;
    list.lengthBytes = offsets[lengths.length];
    return list;
  }

  get usedBytes(): Uint8Array {
    return this.bytes.subarray(0, this.lengthBytes);
  }

  /** These compress better than offsets do. */
  lengths(): Int32Array {
    const lengths = new Int32Array(this.size);
    for (let item = 0; item < lengths.length; item++) lengths[item] = this.lengthOf(item);
    return lengths;
  }

  lengthOf(item: number): number {
    return this.offsets[item + 1] - this.offsets[item];
  }

  textOf(item: number): string {
    return this.textIn(this.offsets[item], this.offsets[item + 1]);
  }

  textIn(from: number, to: number): string {
    return decoder.decode(this.bytes.subarray(from, to));
  }

  writeByte(byte: number): void {
    this.reserve(1);
    this.bytes[this.lengthBytes++] = byte;
  }

  writeRange(source: ByteSource, from: number, to: number): void {
    this.reserve(to - from);
    let at = this.lengthBytes;
    this.lengthBytes += to - from;
    if (to - from >= LONG_BYTES) return this.bytes.set(source.bytes.subarray(from, to), at);
    const { view, bytes } = this;
    for (; from + 4 <= to; from += 4, at += 4) view.setInt32(at, source.view.getInt32(from, true), true);
    while (from < to) bytes[at++] = source.bytes[from++];
  }

  writeText(text: string): void {
    if (this.writeIfPlain(text)) return;
    this.reserve(3 * text.length);
    this.lengthBytes += encoder.encodeInto(text, this.bytes.subarray(this.lengthBytes)).written;
  }

  /**
   * Writes the text only if it is ASCII that JSON does not escape, and returns whether it is. A `mark` goes on either
   * side of it.
   */
  writeIfPlain(text: string, mark?: number): boolean {
    this.reserve(text.length + 2);
    const { bytes } = this;
    let to = this.lengthBytes;
    if (mark !== undefined) bytes[to++] = mark;
    for (let at = 0; at < text.length; at++) {
      const unit = text.charCodeAt(at);
      if (unit < 0x20 || unit > 0x7f || unit === QUOTE || unit === BACKSLASH) return false;
      bytes[to++] = unit;
    }
    if (mark !== undefined) bytes[to++] = mark;
    this.lengthBytes = to;
    return true;
  }

  /** Writes it as `String` would. */
  writeNumber(number: number): void {
    if ((number | 0) !== number || number < 0) return void this.writeIfPlain(String(number));
    let digitCount = 1;
    for (let limit = 10; limit <= number; limit *= 10) digitCount++;
    this.writeDigits(number | 0, digitCount);
  }

  /** Writes a whole number from 0 in that many digits, with zeros in front. */
  writeDigits(number: number, digitCount: number): void {
    this.reserve(digitCount);
    const from = this.lengthBytes;
    this.lengthBytes += digitCount;
    for (let at = this.lengthBytes - 1; at >= from; at--, number = number / 10 | 0) this.bytes[at] = ZERO + number % 10;
  }

  /** Ends the item that has been written, and returns its number. */
  close(): number {
    if (this.size + 2 > this.offsets.length) this.offsets = withRoom(this.offsets, this.size + 2);
    this.offsets[this.size + 1] = this.lengthBytes;
    return this.size++;
  }

  /** Adds a copy of another list's item, and returns its number here. */
  append(other: ByteList, item: number): number {
    this.writeRange(other, other.offsets[item], other.offsets[item + 1]);
    return this.close();
  }

  appendAll(other: ByteList): void {
    const startBytes = this.lengthBytes;
    this.writeRange(other, 0, other.lengthBytes);
    this.offsets = withRoom(this.offsets, this.size + other.size + 1);
    for (let item = 1; item <= other.size; item++) this.offsets[this.size + item] = startBytes + other.offsets[item];
    this.size += other.size;
  }

  clear(): void {
    this.size = this.lengthBytes = 0;
  }

  /** Makes room for that many more bytes. */
  reserve(count: number): void {
    if (this.lengthBytes + count <= this.bytes.length) return;
    this.bytes = withRoom(this.bytes, this.lengthBytes + count);
    this.view = new DataView(this.bytes.buffer);
  }
}
