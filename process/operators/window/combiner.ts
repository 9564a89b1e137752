import type { Row } from "../../api/columns.ts";
import type { AggregateNode, RowNode } from "../../api/graph.ts";
import { lastEndBy, nextStartOf } from "../../api/windows.ts";
import { NO_TIME } from "../../formats/progress.ts";
import type { Branch } from "../flow.ts";
import type { Shuffler } from "../step.ts";
import { type Pack, packOf, PackWriter, type Pane } from "./pane.ts";
import { RoutedKeys } from "./routed_keys.ts";
import type { Counter } from "./tally.ts";

const MAX_PARTIALS = 100_000;
/** One that has a single key can still take 8 KiB. */
const MAX_PANES = 8192;
const MAX_DENSE_PANES = 6;

interface FoldedPane extends Pane {
  readonly endMs: number;
  /** Of the keys that have had an event in it. */
  readonly numbers: number[];
}

/** Folds a task's rows into partials, so that a hot key costs one entry a commit. */
export class WindowCombiner implements Shuffler<Pack>, Branch<Row> {
  readonly branches: readonly Branch<Row>[] = [this];
  readonly name: string;
  readonly input: RowNode;
  readonly fields: readonly string[] | undefined;
  readonly prepare: Branch<Row>["prepare"];
  readonly #overlaps: boolean;
  readonly #panes = new Map<number, FoldedPane>();
  readonly #writer = new PackWriter();
  #lastPane: FoldedPane | undefined;
  #keys: RoutedKeys | undefined;
  #partialCount = 0;

  constructor(private readonly node: AggregateNode) {
    const { name, input, keys, reducer, windows } = node;
    [this.name, this.input, this.prepare] = [name, input, reducer.prepare];
    this.fields = reducer.fields && [...keys.map(({ name }) => name), ...reducer.fields];
    this.#overlaps = windows?.everyMs !== undefined && windows.everyMs < windows.endOf(0);
  }

  get isFull(): boolean {
    return this.#partialCount >= MAX_PARTIALS || this.#panes.size >= MAX_PANES || (this.#keys?.isFull ?? false);
  }

  /** A row is late once the watermark has passed one of its windows or, without windows, its time. */
  add(row: Row, timeMs: number, watermarkMs: number): boolean {
    const { windows, keys } = this.node;
    const key = (this.#keys ??= RoutedKeys.for(keys)).numberOf(row);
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
      const key = (this.#keys ??= RoutedKeys.for(keys)).numberOf(row);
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

  take(): Pack[] {
    return this.#takePanes().map((pane) => packOf(pane, pane.numbers));
  }

  takeAsJson(ownerCount: number): string[][] {
    const hashes = this.#keys?.hashes ?? [];
    const byOwner = Array.from({ length: ownerCount }, (): string[] => []);
    for (const pane of this.#takePanes()) {
      const shares = byOwner.map((): number[] => []);
      for (const number of pane.numbers) shares[hashes[number] % ownerCount].push(number);
      shares.forEach((numbers, owner) => {
        for (const { json } of this.#writer.write(pane, numbers)) byOwner[owner].push(json);
      });
    }
    return byOwner;
  }

  #takePanes(): FoldedPane[] {
    const panes = [...this.#panes.values()];
    this.#panes.clear();
    [this.#lastPane, this.#keys, this.#partialCount] = [undefined, undefined, 0];
    return panes;
  }

  #paneAt(startMs: number): FoldedPane {
    let pane = this.#panes.get(startMs);
    if (!pane) {
      // An array that is made at its full length is quicker, and one that is not stays smaller while it is sparse.
      const onTime = new Array(this.#panes.size < MAX_DENSE_PANES ? this.#keys!.table.size : 0);
      pane = {
        startMs,
        endMs: this.node.windows?.endOf(startMs) ?? Infinity,
        keys: this.#keys!.table,
        numbers: [],
        onTime,
        late: [],
      };
      this.#panes.set(startMs, pane);
    }
    return pane;
  }

  #addTo(pane: FoldedPane, key: number, row: Row, timeMs: number, isLate: boolean): boolean {
    const { reducer } = this.node;
    const folded = isLate ? pane.late : pane.onTime;
    const before = folded[key];
    const after = reducer.add(before ?? reducer.create(), row, timeMs)!;
    if (!before && !pane.onTime[key] && !pane.late[key]) {
      pane.numbers.push(key);
      this.#partialCount++;
    }
    if (after !== before) folded[key] = after;
    return isLate;
  }
}
