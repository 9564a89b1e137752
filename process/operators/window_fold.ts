import type { Message } from "../../log/mod.ts";
import type { Accumulators, Key } from "../contract/window_row.ts";
import { type Row, storable } from "../declare/columns.ts";
import type { StepNode } from "../declare/graph.ts";

/** Some of the events of one window and key. Those that were late are kept apart. */
export type Partial = readonly [startMs: number, key: Key, onTime: Accumulators | null, late: Accumulators | null];

/** A source task's watermark, and how many partitions it knows its source to have. */
export interface WatermarkReport {
  readonly partition: number;
  readonly partitions: number;
  readonly timeMs: number;
}

/** What a step's input topic holds. The watermark applies after the entries. */
export type PartialsMessage = Message<{ readonly watermark?: WatermarkReport }, Partial>;

type Group = [startMs: number, key: Key, onTime: Accumulators | null, late: Accumulators | null];
type Level = Map<unknown, Level | Group>;

/** Folds a source task's events into partials, so that a hot key costs one entry a commit. */
export class WindowFold {
  /** Nested by window and then by each key field, which is faster than joining those into one string. */
  readonly #root: Level = new Map();
  #groups: Group[] = [];
  keyChars = 0;

  constructor(private readonly node: StepNode) {}

  get size(): number {
    return this.#groups.length;
  }

  add(row: Row, timeMs: number, startMs: number, isLate: boolean): void {
    const { reducer } = this.node;
    const group = this.#groupOf(row, startMs);
    const part = isLate ? 3 : 2;
    group[part] = reducer.add(group[part] ?? reducer.create(), row, timeMs)!;
  }

  take(): Partial[] {
    const groups = this.#groups;
    this.#groups = [];
    this.#root.clear();
    this.keyChars = 0;
    return groups;
  }

  #groupOf(row: Row, startMs: number): Group {
    const { keys } = this.node;
    let level = this.#root;
    let label: unknown = startMs;
    for (const { name } of keys) {
      let next = level.get(label) as Level | undefined;
      if (!next) level.set(label, next = new Map());
      level = next;
      label = row[name];
    }
    let group = level.get(label) as Group | undefined;
    if (!group) {
      const key = keys.map(({ name }) => storable(row[name]));
      for (const value of key) if (typeof value === "string") this.keyChars += value.length;
      level.set(label, group = [startMs, key, null, null]);
      this.#groups.push(group);
    }
    return group;
  }
}
