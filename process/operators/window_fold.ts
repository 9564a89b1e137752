import { NO_TIME } from "../contract/progress.ts";
import { type Accumulators, type Key, keyOf } from "../contract/window_row.ts";
import type { Row } from "../declare/columns.ts";
import type { AggregateNode, RowNode } from "../declare/graph.ts";
import { lastEndBy, nextStartOf } from "../declare/windows.ts";
import type { Branch } from "./flow.ts";
import type { Feeder } from "./step.ts";

const MAX_FOLDED_KEYS = 100_000;
const MAX_FOLDED_KEY_CHARS = 8 * 1024 * 1024;

/** Some of the events of one window and key. Those that were late are kept apart. */
export type Partial = readonly [startMs: number, key: Key, onTime: Accumulators | null, late: Accumulators | null];

type Group = [startMs: number, key: Key, onTime: Accumulators | null, late: Accumulators | null];
type Level = Map<unknown, Level | Group>;

/** Folds a task's rows into partials, so that a hot key costs one entry a commit. */
export class WindowFold implements Feeder<Partial>, Branch<Row> {
  readonly branches: readonly Branch<Row>[] = [this];
  readonly name: string;
  readonly input: RowNode;
  readonly prepare: Branch<Row>["prepare"];
  /** Nested by window and then by each key field, which is faster than joining those into one string. */
  readonly #root: Level = new Map();
  #groups: Group[] = [];
  #keyChars = 0;

  constructor(private readonly node: AggregateNode) {
    this.name = node.name;
    this.input = node.input;
    this.prepare = node.reducer.prepare;
  }

  get isFull(): boolean {
    return this.#groups.length >= MAX_FOLDED_KEYS || this.#keyChars >= MAX_FOLDED_KEY_CHARS;
  }

  /** A row is late once the watermark has passed one of its windows or, without windows, its time. */
  add(row: Row, timeMs: number, watermarkMs: number): boolean {
    const { windows } = this.node;
    if (!windows) return this.#addTo(0, row, timeMs, timeMs < watermarkMs);
    let isLate = false;
    for (let startMs = windows.startOf(timeMs); startMs <= timeMs; startMs = nextStartOf(windows, startMs)) {
      if (this.#addTo(startMs, row, timeMs, windows.endOf(startMs) <= watermarkMs)) isLate = true;
    }
    return isLate;
  }

  /** Only a watermark that reaches a window's end is news. */
  coarsen(watermarkMs: number): number {
    return this.node.windows && watermarkMs > NO_TIME ? lastEndBy(this.node.windows, watermarkMs) : NO_TIME;
  }

  take(): Partial[] {
    const groups = this.#groups;
    this.#groups = [];
    this.#root.clear();
    this.#keyChars = 0;
    return groups;
  }

  #addTo(startMs: number, row: Row, timeMs: number, isLate: boolean): boolean {
    const { reducer } = this.node;
    const group = this.#groupOf(row, startMs);
    const part = isLate ? 3 : 2;
    group[part] = reducer.add(group[part] ?? reducer.create(), row, timeMs)!;
    return isLate;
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
      const key = keyOf(keys, row);
      for (const value of key) if (typeof value === "string") this.#keyChars += value.length;
      level.set(label, group = [startMs, key, null, null]);
      this.#groups.push(group);
    }
    return group;
  }
}
