import type { PackedEntry } from "../../../log/mod.ts";
import type { AggregateNode } from "../../api/graph.ts";
import { NO_TIME } from "../../formats/progress.ts";
import { type Accumulators, mergeAccumulators, type RowChange } from "../../formats/row_change.ts";
import { KeyTable, wholeCharsOf } from "../../state/key_table.ts";
import type { Operator, OperatorListener } from "../step.ts";
import { type Pack, PackWriter, type Pane } from "./pane.ts";
import { giveClosed } from "./results.ts";

/** Measured on V8, beside what the keys and the accumulators take. */
const BYTES_A_WINDOW = 2000;
const BYTES_A_GROUP = 40;

type Part = Accumulators | null | undefined;

interface OpenWindow extends Pane {
  changed: number[];
  readonly isChanged: boolean[];
  sizeBytes: number;
}

/** The open windows of one task's keys. An entry is a pack of whole groups, or a watermark, which drops what it closed. */
export class WindowStore implements Operator<Pack> {
  readonly #writer = new PackWriter();
  readonly #windows = new Map<number, OpenWindow>();
  #watermarkMs = NO_TIME;
  #storedWatermarkMs = NO_TIME;
  size = 1;
  sizeBytes = 0;

  constructor(private readonly node: AggregateNode, private readonly listener: OperatorListener) {}

  get watermarkMs(): number {
    return this.#watermarkMs;
  }

  /** Whatever comes for a window that is closed here is a correction, however its source task judged it. */
  accept(pack: Pack): { rowCount: number; chars: number } {
    const [startMs, keys, onTime, late] = pack;
    const size = { rowCount: onTime.length, chars: wholeCharsOf(keys) };
    if (this.#isClosed(startMs)) {
      onTime.forEach((part, at) => {
        const key = keys.map(([values, places]) => values[places[at]]);
        giveClosed(this.node, this.listener, ["amend", startMs, key, this.#combine(part, late?.[at])!], null, NO_TIME);
      });
      return size;
    }
    const window = this.#windowAt(startMs);
    this.#numbersOf(window, pack).forEach((number, at) => {
      this.#put(window, window.onTime, number, this.#combine(window.onTime[number], onTime[at]));
      if (late?.[at]) this.#put(window, window.late, number, this.#combine(window.late[number], late[at]));
      if (!window.isChanged[number]) window.changed.push(number);
      window.isChanged[number] = true;
    });
    return size;
  }

  advance(watermarkMs: number): void {
    const previousMs = this.#watermarkMs;
    for (const window of this.#dropClosedBy(watermarkMs)) {
      window.onTime.forEach((onTime, number) =>
        giveClosed(this.node, this.listener, this.#changeOf("closed", window, number), onTime ?? null, previousMs)
      );
    }
  }

  announceOpenRows(): void {
    for (const window of this.#windows.values()) {
      for (const number of window.changed) this.listener.onChange(this.#changeOf("open", window, number));
    }
  }

  *snapshot(): Generator<PackedEntry | number> {
    yield this.#watermarkMs;
    for (const window of this.#windows.values()) yield* this.#writer.write(window, [...window.onTime.keys()]);
  }

  /** The packs are written as they are asked for, so that a caller that stores nothing does not pay for them. */
  takeChanges(): Iterable<PackedEntry | number> {
    const parts: Iterable<PackedEntry | number>[] = this.#watermarkMs > this.#storedWatermarkMs
      ? [[this.#watermarkMs]]
      : [];
    this.#storedWatermarkMs = this.#watermarkMs;
    for (const window of this.#windows.values()) {
      if (window.changed.length === 0) continue;
      for (const number of window.changed) window.isChanged[number] = false;
      parts.push(this.#writer.write(window, window.changed));
      window.changed = [];
    }
    return parts.values().flatMap((part) => part);
  }

  restore(entry: Pack | number): void {
    if (typeof entry === "number") return void this.#dropClosedBy(entry);
    const [startMs, , onTime, late] = entry;
    const window = this.#windowAt(startMs);
    this.#numbersOf(window, entry).forEach((number, at) => {
      this.#put(window, window.onTime, number, onTime[at]);
      if (late?.[at]) this.#put(window, window.late, number, late[at]);
    });
  }

  #changeOf(kind: RowChange[0], { startMs, keys, onTime, late }: OpenWindow, number: number): RowChange {
    return [kind, startMs, keys.keyAt(number), this.#combine(onTime[number], late[number])!];
  }

  /** Makes a group for each key that is new. */
  #numbersOf(window: OpenWindow, [, packedKeys, { length: count }]: Pack): number[] {
    const { keys, onTime, isChanged } = window;
    const [sizeBefore, bytesBefore] = [keys.size, keys.sizeBytes];
    const numbers = keys.numbersOf(packedKeys, count);
    while (onTime.length < keys.size) {
      // A closing window writes out every key at once.
      this.#grow(window, BYTES_A_GROUP + keys.charsAt(onTime.length));
      onTime.push(null);
      isChanged.push(false);
    }
    this.size += keys.size - sizeBefore;
    this.#grow(window, keys.sizeBytes - bytesBefore);
    return numbers;
  }

  #put(window: OpenWindow, parts: Part[], number: number, part: Part): void {
    this.#grow(window, this.#sizeOf(part) - this.#sizeOf(parts[number]));
    parts[number] = part;
  }

  #sizeOf(part: Part): number {
    return part ? this.node.reducer.sizeBytes(part) : 0;
  }

  #grow(window: OpenWindow, bytes: number): void {
    window.sizeBytes += bytes;
    this.sizeBytes += bytes;
  }

  /** A step without windows holds nothing here: all of its rows live in its tables, as those of closed windows do. */
  #isClosed(startMs: number): boolean {
    return !this.node.windows || this.node.windows.endOf(startMs) <= this.#watermarkMs;
  }

  #dropClosedBy(watermarkMs: number): OpenWindow[] {
    if (watermarkMs <= this.#watermarkMs) return [];
    this.#watermarkMs = watermarkMs;
    return [...this.#windows].filter(([startMs]) => this.#isClosed(startMs)).sort(([a], [b]) => a - b)
      .map(([startMs, window]) => {
        this.#windows.delete(startMs);
        this.size -= window.keys.size;
        this.sizeBytes -= window.sizeBytes;
        return window;
      });
  }

  #windowAt(startMs: number): OpenWindow {
    let window = this.#windows.get(startMs);
    if (!window) {
      const keys = new KeyTable(this.node.keys.length);
      this.#windows.set(
        startMs,
        window = { startMs, keys, onTime: [], late: [], changed: [], isChanged: [], sizeBytes: 0 },
      );
      this.#grow(window, BYTES_A_WINDOW);
    }
    return window;
  }

  #combine(a: Part, b: Part): Part {
    return a && b ? mergeAccumulators(this.node, a, b) : a ?? b;
  }
}
