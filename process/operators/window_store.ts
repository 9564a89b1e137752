import { NO_TIME } from "../contract/progress.ts";
import { type Accumulators, mergeAccumulators, type RowChange } from "../contract/window_row.ts";
import type { AggregateNode } from "../declare/graph.ts";
import type { Operator, OperatorListener } from "./step.ts";
import type { Partial } from "./window_fold.ts";
import { giveClosed } from "./window_results.ts";

/** Measured on V8: the map entry, the group and its arrays. */
const BYTES_A_GROUP = 200;

type Group = [startMs: number, keyId: string, onTime: Accumulators | null, late: Accumulators | null];

interface OpenWindow {
  readonly groups: Map<string, Group>;
  readonly changed: Set<Group>;
  sizeBytes: number;
}

/** The open windows of one task's keys. An entry is a whole group, or a watermark, which drops what it closed. */
export class WindowStore implements Operator<Partial> {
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
  accept(partial: Partial): void {
    const startMs = partial[0];
    if (this.#isClosed(startMs)) {
      return giveClosed(this.node, this.listener, this.#changeOf("amend", partial), null, NO_TIME);
    }
    const window = this.#windowAt(startMs);
    const group = this.#groupOf(window, startMs, partial[1]);
    this.#update(window, group, this.#combine(group[2], partial[2]), this.#combine(group[3], partial[3]));
    window.changed.add(group);
  }

  advance(watermarkMs: number): void {
    const previousMs = this.#watermarkMs;
    for (const window of this.#dropClosedBy(watermarkMs)) {
      for (const group of window.groups.values()) {
        giveClosed(this.node, this.listener, this.#changeOf("closed", group), group[2], previousMs);
      }
    }
  }

  announceOpenRows(): void {
    for (const { changed } of this.#windows.values()) {
      for (const group of changed) this.listener.onChange(this.#changeOf("open", group));
    }
  }

  *snapshot(): Generator<Partial | number> {
    yield this.#watermarkMs;
    for (const { groups } of this.#windows.values()) yield* groups.values();
  }

  takeChanges(): (Partial | number)[] {
    const changes: (Partial | number)[] = this.#watermarkMs > this.#storedWatermarkMs ? [this.#watermarkMs] : [];
    this.#storedWatermarkMs = this.#watermarkMs;
    for (const { changed } of this.#windows.values()) {
      for (const group of changed) changes.push(group);
      changed.clear();
    }
    return changes;
  }

  restore(entry: Partial | number): void {
    if (typeof entry === "number") return void this.#dropClosedBy(entry);
    const window = this.#windowAt(entry[0]);
    this.#update(window, this.#groupOf(window, entry[0], entry[1]), entry[2], entry[3]);
  }

  #changeOf(kind: RowChange[0], group: Partial): RowChange {
    return [kind, group[0], JSON.parse(group[1]), this.#combine(group[2], group[3])!];
  }

  #update(window: OpenWindow, group: Group, onTime: Accumulators | null, late: Accumulators | null): void {
    this.#grow(window, this.#sizeOf(onTime) + this.#sizeOf(late) - this.#sizeOf(group[2]) - this.#sizeOf(group[3]));
    group[2] = onTime;
    group[3] = late;
  }

  #sizeOf(part: Accumulators | null): number {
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
        this.size -= window.groups.size;
        this.sizeBytes -= window.sizeBytes;
        return window;
      });
  }

  #windowAt(startMs: number): OpenWindow {
    let window = this.#windows.get(startMs);
    if (!window) this.#windows.set(startMs, window = { groups: new Map(), changed: new Set(), sizeBytes: 0 });
    return window;
  }

  #groupOf(window: OpenWindow, startMs: number, keyId: string): Group {
    let group = window.groups.get(keyId);
    if (!group) {
      window.groups.set(keyId, group = [startMs, keyId, null, null]);
      this.#grow(window, BYTES_A_GROUP + 2 * keyId.length);
      this.size++;
    }
    return group;
  }

  #combine(a: Accumulators | null, b: Accumulators | null): Accumulators | null {
    return a && b ? mergeAccumulators(this.node, a, b) : a ?? b;
  }
}
