import { NO_TIME } from "../contract/progress.ts";
import { type Accumulators, type Key, mergeAccumulators } from "../contract/window_row.ts";
import type { AggregateNode } from "../declare/graph.ts";
import type { Operator, OperatorListener } from "./step.ts";
import type { Partial } from "./window_fold.ts";
import { giveClosed } from "./window_results.ts";

/** Measured on V8: the map entry, the group and its arrays. The key's text is held twice. */
const BYTES_A_GROUP = 260;

type Group = [startMs: number, key: Key, onTime: Accumulators | null, late: Accumulators | null];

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
  accept([startMs, key, onTime, late]: Partial): void {
    if (this.#isClosed(startMs)) {
      return giveClosed(this.node, this.listener, ["amend", startMs, key, this.#combine(onTime, late)!], null, NO_TIME);
    }
    const group = this.#groupOf(startMs, key);
    this.#update(group, this.#combine(group[2], onTime), this.#combine(group[3], late));
    this.#windows.get(startMs)!.changed.add(group);
  }

  advance(watermarkMs: number): void {
    const previousMs = this.#watermarkMs;
    for (const window of this.#dropClosedBy(watermarkMs)) {
      for (const [startMs, key, onTime, late] of window.groups.values()) {
        giveClosed(
          this.node,
          this.listener,
          ["closed", startMs, key, this.#combine(onTime, late)!],
          onTime,
          previousMs,
        );
      }
    }
  }

  announceOpenRows(): void {
    for (const { changed } of this.#windows.values()) {
      for (const [startMs, key, onTime, late] of changed) {
        this.listener.onChange(["open", startMs, key, this.#combine(onTime, late)!]);
      }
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
    this.#update(this.#groupOf(entry[0], entry[1]), entry[2], entry[3]);
  }

  #update(group: Group, onTime: Accumulators | null, late: Accumulators | null): void {
    const sizeOf = (part: Accumulators | null) => part ? this.node.reducer.sizeBytes(part) : 0;
    this.#grow(this.#windows.get(group[0])!, sizeOf(onTime) + sizeOf(late) - sizeOf(group[2]) - sizeOf(group[3]));
    group[2] = onTime;
    group[3] = late;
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

  #groupOf(startMs: number, key: Key): Group {
    let window = this.#windows.get(startMs);
    if (!window) this.#windows.set(startMs, window = { groups: new Map(), changed: new Set(), sizeBytes: 0 });
    const id = JSON.stringify(key);
    let group = window.groups.get(id);
    if (!group) {
      window.groups.set(id, group = [startMs, key, null, null]);
      this.#grow(window, BYTES_A_GROUP + 2 * id.length);
      this.size++;
    }
    return group;
  }

  #combine(a: Accumulators | null, b: Accumulators | null): Accumulators | null {
    return a && b ? mergeAccumulators(this.node, a, b) : a ?? b;
  }
}
