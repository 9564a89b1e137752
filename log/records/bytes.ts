import { TransientError } from "../../support/errors.ts";
import { toBytes, toText } from "../../support/text.ts";

/** Bytes that do not follow their format. Transient, since a second read may come by a healthier way. */
export class CorruptDataError extends TransientError {}

/** Writes Kafka's big-endian and variable-length primitives. */
export class ByteWriter {
  #bytes: Uint8Array<ArrayBuffer>;
  #view: DataView;
  #length = 0;

  constructor(capacityBytes = 256) {
    this.#bytes = new Uint8Array(capacityBytes);
    this.#view = new DataView(this.#bytes.buffer);
  }

  int8(value: number): this {
    const at = this.#reserve(1);
    this.#bytes[at] = value;
    return this;
  }

  int16(value: number): this {
    const at = this.#reserve(2);
    this.#view.setInt16(at, value);
    return this;
  }

  int32(value: number): this {
    const at = this.#reserve(4);
    this.#view.setInt32(at, value);
    return this;
  }

  int64(value: number): this {
    const at = this.#reserve(8);
    this.#view.setBigInt64(at, BigInt(value));
    return this;
  }

  unsignedVarint(value: number): this {
    for (; value > 0x7f; value >>>= 7) this.int8(value & 0x7f | 0x80);
    return this.int8(value);
  }

  varint(value: number): this {
    return this.unsignedVarint(zigzag(value));
  }

  raw(bytes: Uint8Array): this {
    const at = this.#reserve(bytes.length);
    this.#bytes.set(bytes, at);
    return this;
  }

  string(text: string | undefined): this {
    if (text === undefined) return this.int16(-1);
    const bytes = toBytes(text);
    return this.int16(bytes.length).raw(bytes);
  }

  finish(): Uint8Array<ArrayBuffer> {
    return this.#bytes.subarray(0, this.#length);
  }

  /** What has been written since the last call. */
  takePart(): Uint8Array {
    const part = this.#bytes.slice(0, this.#length);
    this.#length = 0;
    return part;
  }

  #reserve(count: number): number {
    const at = this.#length;
    this.#length += count;
    if (this.#length > this.#bytes.length) {
      const grown = new Uint8Array(Math.max(this.#length, this.#bytes.length * 2));
      grown.set(this.#bytes);
      this.#bytes = grown;
      this.#view = new DataView(grown.buffer);
    }
    return at;
  }
}

export function varintBytes(value: number): number {
  return (38 - Math.clz32(zigzag(value) | 1)) / 7 | 0;
}

export function zigzag(value: number): number {
  return (value << 1 ^ value >> 31) >>> 0;
}

/** Reads what `ByteWriter` writes, and never past the end. */
export class ByteReader {
  readonly #view: DataView;
  position = 0;

  constructor(readonly bytes: Uint8Array) {
    this.#view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  }

  get remainingBytes(): number {
    return this.bytes.length - this.position;
  }

  /** Returns the position before the skip. */
  skip(count: number): number {
    if (count < 0 || count > this.remainingBytes) {
      throw new CorruptDataError(`Cannot read ${count} bytes where ${this.remainingBytes} are left`);
    }
    this.position += count;
    return this.position - count;
  }

  int8(): number {
    return this.#view.getInt8(this.skip(1));
  }

  int16(): number {
    return this.#view.getInt16(this.skip(2));
  }

  int32(): number {
    return this.#view.getInt32(this.skip(4));
  }

  bigInt64(): bigint {
    return this.#view.getBigInt64(this.skip(8));
  }

  int64(): number {
    return Number(this.bigInt64());
  }

  unsignedVarint(): number {
    let value = 0;
    for (let count = 0, scale = 1; count < 10; count++, scale *= 128) {
      const byte = this.bytes[this.skip(1)];
      value += (byte & 0x7f) * scale;
      if (byte < 0x80) return value;
    }
    throw new CorruptDataError("Cannot read a variable-length number of over 10 bytes");
  }

  varint(): number {
    const value = this.unsignedVarint();
    return value % 2 === 0 ? value / 2 : -(value + 1) / 2;
  }

  raw(count: number): Uint8Array {
    const start = this.skip(count);
    return this.bytes.subarray(start, start + count);
  }

  /** A null string reads as an empty one. */
  string(): string {
    return toText(this.raw(Math.max(0, this.int16())));
  }

  /** A null array reads as an empty one. */
  array<T>(readItem: () => T, count: number = this.int32()): T[] {
    const items: T[] = [];
    while (items.length < count) items.push(readItem());
    return items;
  }
}
