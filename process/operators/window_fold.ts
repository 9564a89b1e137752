import { NO_TIME } from "../contract/progress.ts";
import type { Accumulators } from "../contract/window_row.ts";
import type { Row } from "../declare/columns.ts";
import type { AggregateNode, RowNode } from "../declare/graph.ts";
import { lastEndBy, nextStartOf } from "../declare/windows.ts";
import type { Branch } from "./flow.ts";
import { KeyTable } from "./key_table.ts";
import type { Feeder } from "./step.ts";
import type { Counter } from "./tally.ts";

const MAX_PARTIALS = 100_000;
const MAX_DENSE_PANES = 6;

/** Some of the events of one window and key. Those that were late are kept apart. A key travels as its JSON, which is all that its owner needs until it gives the row. */
export type Partial = readonly [startMs: number, keyId: string, onTime: Accumulators | null, late: Accumulators | null];

/** What has been folded for one window, by the keys' numbers. */
interface Pane {
  readonly startMs: number;
  readonly endMs: number;
  readonly keys: number[];
  readonly onTime: (Accumulators | undefined)[];
  readonly late: (Accumulators | undefined)[];
}

/** Folds a task's rows into partials, so that a hot key costs one entry a commit. */
export class WindowFold implements Feeder<Partial>, Branch<Row> {
  readonly branches: readonly Branch<Row>[] = [this];
  readonly name: string;
  readonly input: RowNode;
  readonly fields: readonly string[] | undefined;
  readonly prepare: Branch<Row>["prepare"];
  readonly #overlaps: boolean;
  readonly #panes = new Map<number, Pane>();
  #lastPane: Pane | undefined;
  #keys: KeyTable | undefined;
  #partialCount = 0;

  constructor(private readonly node: AggregateNode) {
    const { name, input, keys, reducer, windows } = node;
    [this.name, this.input, this.prepare] = [name, input, reducer.prepare];
    this.fields = reducer.fields && [...keys.map(({ name }) => name), ...reducer.fields];
    this.#overlaps = windows?.everyMs !== undefined && windows.everyMs < windows.endOf(0);
  }

  get isFull(): boolean {
    return this.#partialCount >= MAX_PARTIALS || (this.#keys?.isFull ?? false);
  }

  /** A row is late once the watermark has passed one of its windows or, without windows, its time. */
  add(row: Row, timeMs: number, watermarkMs: number): boolean {
    const { windows, keys } = this.node;
    const key = (this.#keys ??= KeyTable.for(keys)).numberOf(row);
    if (!windows) return this.#addTo(this.#paneAt(0), key, row, timeMs, timeMs < watermarkMs);
    let pane = this.#lastPane;
    if (!pane || this.#overlaps || timeMs < pane.startMs || timeMs >= pane.endMs) {
      pane = this.#lastPane = this.#paneAt(windows.startOf(timeMs));
    }
    const isLate = this.#addTo(pane, key, row, timeMs, pane.endMs <= watermarkMs);
    for (let startMs = pane.startMs; this.#overlaps && (startMs = nextStartOf(windows, startMs)) <= timeMs;) {
      this.#addTo(this.#paneAt(startMs), key, row, timeMs, windows.endOf(startMs) <= watermarkMs);
    }
    return isLate;
  }

  /** Undefined unless all that it does is count events, each in one window. */
  asCounter(): Counter | undefined {
    const { windows, keys, reducer } = this.node;
    if (
      !windows || this.#overlaps || reducer.fields?.length !== 0 ||
      keys.some(({ name }) => name === this.input.timeField)
    ) return;
    const addCounted = (row: Row, startMs: number, count: number) => {
      const key = (this.#keys ??= KeyTable.for(keys)).numberOf(row);
      if (this.#lastPane?.startMs !== startMs) this.#lastPane = this.#paneAt(startMs);
      this.#addTo(this.#lastPane, key, row, startMs, false);
      const counts = this.#lastPane.onTime[key] as Record<string, number>;
      for (const name in counts) counts[name] += count - 1;
    };
    return { windows, addCounted };
  }

  /** Only a watermark that reaches a window's end is news. */
  coarsen(watermarkMs: number): number {
    return this.node.windows && watermarkMs > NO_TIME ? lastEndBy(this.node.windows, watermarkMs) : NO_TIME;
  }

  take(): Partial[] {
    const partials: Partial[] = [];
    this.#drain((startMs, keys, key, onTime, late) => partials.push([startMs, keys.keyIds[key], onTime, late]));
    return partials;
  }

  takeAsJson(onEntry: (json: string, keyHash: number) => void): void {
    this.#drain((startMs, { jsons, hashes }, key, onTime, late) =>
      onEntry(`[${startMs},${jsons[key]},${JSON.stringify(onTime)},${late && JSON.stringify(late)}]`, hashes[key])
    );
  }

  #drain(
    give: (
      startMs: number,
      keys: KeyTable,
      key: number,
      onTime: Accumulators | null,
      late: Accumulators | null,
    ) => void,
  ): void {
    for (const { startMs, keys, onTime, late } of this.#panes.values()) {
      for (const key of keys) give(startMs, this.#keys!, key, onTime[key] ?? null, late[key] ?? null);
    }
    this.#panes.clear();
    [this.#lastPane, this.#keys, this.#partialCount] = [undefined, undefined, 0];
  }

  #paneAt(startMs: number): Pane {
    let pane = this.#panes.get(startMs);
    if (!pane) {
      // An array that is made at its full length is quicker, and one that is not stays small while it is sparse.
      const onTime = new Array(this.#panes.size < MAX_DENSE_PANES ? this.#keys!.keyIds.length : 0);
      pane = { startMs, endMs: this.node.windows?.endOf(startMs) ?? Infinity, keys: [], onTime, late: [] };
      this.#panes.set(startMs, pane);
    }
    return pane;
  }

  #addTo(pane: Pane, key: number, row: Row, timeMs: number, isLate: boolean): boolean {
    const { reducer } = this.node;
    const folded = isLate ? pane.late : pane.onTime;
    const before = folded[key];
    const after = reducer.add(before ?? reducer.create(), row, timeMs)!;
    if (!before && !pane.onTime[key] && !pane.late[key]) {
      pane.keys.push(key);
      this.#partialCount++;
    }
    if (after !== before) folded[key] = after;
    return isLate;
  }
}
