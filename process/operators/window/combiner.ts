import type { Block } from "../../../log/mod.ts";
import { PairNumbers } from "../../../support/pair_numbers.ts";
import type { AggregateNode } from "../../api/graph.ts";
import { lastEndBy, lastEndOf, sliceOf } from "../../api/windows.ts";
import type { Batch } from "../../columns/batch.ts";
import { NO_TIME } from "../../formats/progress.ts";
import type { Branch, Origins } from "../flow.ts";
import { fieldsReadBy, Partials } from "../grouping/partials.ts";
import type { Shuffler } from "../step.ts";
import type { PaneKind } from "./pane.ts";

interface Slice {
  /** It differs between all slices of one commit. */
  readonly number: number;
  readonly startMs: number;
  readonly endMs: number;
  /** The end of the first window that it is in. An event is late once the watermark has reached that. */
  readonly firstEndMs: number;
  /** The end of the last window for which its events are late. Events that differ in that are kept apart. */
  readonly lateToMs: number;
}

const ALL_TIME: Slice = { number: 0, startMs: -Infinity, endMs: Infinity, firstEndMs: Infinity, lateToMs: NO_TIME };

/** Folds a task's rows into a partial for each key and slice, so that a hot key costs one entry a commit. */
export class WindowCombiner implements Shuffler {
  readonly branches: readonly Branch[];
  #partials: Partials | undefined;
  /** Numbers each pair of a key and a slice, which is a group of the partials. */
  readonly #pairs = new PairNumbers();
  readonly #slices = new Map<number | string, Slice>();

  constructor(private readonly node: AggregateNode, private readonly pieceBytes: number) {
    const { name, input, reducer: { prepare } } = node;
    const add = (batch: Batch, origins: Origins) => this.#add(batch, origins);
    this.branches = [{ name, input, fields: fieldsReadBy(node), prepare, add }];
  }

  get isFull(): boolean {
    return this.#partials?.isFull ?? false;
  }

  /** Only a watermark that reaches a window's end is news. */
  coarsen(watermarkMs: number): number {
    return this.node.windows && watermarkMs > NO_TIME ? lastEndBy(this.node.windows, watermarkMs) : NO_TIME;
  }

  take(ownerCount: number): Block[][] {
    const blocks = this.#partials?.blocksByOwner("slices" satisfies PaneKind, ownerCount) ?? [];
    this.#partials = undefined;
    this.#pairs.clear();
    this.#slices.clear();
    return blocks;
  }

  /** A row is late once the watermark has passed one of its windows or, without windows, its time. */
  #add(batch: Batch, { watermarksMs, isLate }: Origins): void {
    const { grouper, groups } = this.#partials ??= new Partials(this.node, this.pieceBytes);
    const { timesMs, origins } = batch;
    const hasWindows = this.node.windows !== undefined;
    const pairs = this.#pairs;
    const numbers = grouper.numbersOf(batch);
    let current = this.#sliceAt(timesMs[0]);
    let other = current;
    for (let row = 0; row < numbers.length; row++) {
      const timeMs = timesMs[row];
      if (timeMs < current.startMs || timeMs >= current.endMs) {
        // Events that are out of order mostly go back and forth between two slices.
        const next = timeMs >= other.startMs && timeMs < other.endMs ? other : this.#sliceAt(timeMs);
        other = current;
        current = next;
      }
      let slice = current;
      const watermarkMs = watermarksMs[origins[row]];
      if (hasWindows ? slice.firstEndMs <= watermarkMs : timeMs < watermarkMs) {
        isLate[origins[row]] = 1;
        if (hasWindows) slice = this.#lateSlice(slice, watermarkMs);
      }
      const group = pairs.numberOf(numbers[row], slice.number);
      if (group === groups.length) groups.add(numbers[row], hasWindows ? slice.startMs : 0, slice.lateToMs);
      numbers[row] = group;
    }
    groups.accumulators.grow(groups.length);
    groups.accumulators.add(numbers, batch);
  }

  #sliceAt(timeMs: number): Slice {
    const { windows } = this.node;
    if (!windows) return ALL_TIME;
    const { startMs, endMs } = sliceOf(windows, timeMs);
    return this.#slices.get(startMs) ??
      this.#keep(startMs, { startMs, endMs, firstEndMs: windows.endOf(windows.startOf(timeMs)), lateToMs: NO_TIME });
  }

  #lateSlice(slice: Slice, watermarkMs: number): Slice {
    const windows = this.node.windows!;
    const lateToMs = Math.min(lastEndBy(windows, watermarkMs), lastEndOf(windows, slice.startMs));
    const id = `${slice.number} ${lateToMs}`;
    return this.#slices.get(id) ?? this.#keep(id, { ...slice, lateToMs });
  }

  #keep(id: number | string, { startMs, endMs, firstEndMs, lateToMs }: Omit<Slice, "number">): Slice {
    const slice = { number: this.#slices.size, startMs, endMs, firstEndMs, lateToMs };
    this.#slices.set(id, slice);
    return slice;
  }
}
