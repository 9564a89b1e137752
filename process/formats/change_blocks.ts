/** How an aggregating step's changes travel to its tables: as blocks of groups, each block of one kind. */
import { Block } from "../../log/mod.ts";
import { gather, indexesWhere } from "../../support/arrays.ts";
import type { Scalar } from "../api/columns.ts";
import type { AggregateNode, RowShape } from "../api/graph.ts";
import { NumberVector, ValueVector, type Vector } from "../columns/vector.ts";
import { keyFieldsOf } from "./group_key.ts";
import { decodeGroups, type Groups } from "./groups.ts";
import { BareResults, type ChangeKind, type RowChange } from "./row_change.ts";

/** The kind of a block of open rows that has their results and not their accumulators. */
const RESULTS = "results";
const MAX_SMALL_STATE_BYTES = 512;

/** Some rows that change in the same way. */
export interface Changes {
  readonly kind: ChangeKind;
  readonly groups: Groups;
  readonly chosen: Int32Array;
}

export function changeBlocks({ kind, groups, chosen }: Changes): Block[] {
  return groups.toBlocks(kind, chosen);
}

/** As `changeBlocks` for open rows, but those whose accumulators are large go without them. */
export function briefChangeBlocks({ reducer }: AggregateNode, changes: Changes): { blocks: Block[]; isWhole: boolean } {
  const { groups, groups: { accumulators }, chosen } = changes;
  const isLarge = (at: number) => accumulators.sizeBytesOf(chosen[at]) > MAX_SMALL_STATE_BYTES;
  // A table settles rows by their accumulators, so it needs those at once.
  const large = reducer.hidden && !reducer.settle
    ? indexesWhere(chosen.length, isLarge).map((at) => chosen[at])
    : new Int32Array();
  if (large.length === 0) return { blocks: changeBlocks(changes), isWhole: true };
  const small = indexesWhere(chosen.length, (at) => !isLarge(at)).map((at) => chosen[at]);
  const encodeRest = (some: Int32Array) => {
    const rows = Array.from(some, (group) => reducer.results(accumulators.stateAt(group)));
    return {
      layout: reducer.columns.map(({ name }) => [name, 1] as const),
      arrays: reducer.columns.map((_, index) => rows.map((row) => row[index])),
    };
  };
  return {
    blocks: [...groups.toBlocks("open", small), ...groups.toBlocks(RESULTS, large, { encodeRest })],
    isWhole: false,
  };
}

/** What a message for a table holds. Closed rows stay in columns, as they are nearly all that a backlog makes. */
export interface DecodedChanges {
  readonly changes: readonly RowChange[];
  readonly closed?: Changes;
}

/** In format 1, a message's entries are changes already. */
export function decodeChanges(shape: RowShape, entries: readonly (RowChange | Block)[]): DecodedChanges {
  const [block] = entries;
  if (!(block instanceof Block)) return { changes: entries as RowChange[] };
  const { reducer } = shape as AggregateNode;
  const { kind, groups, layout, rest } = decodeGroups<ChangeKind | typeof RESULTS>(
    block,
    reducer,
    (kind) => kind !== RESULTS,
  );
  const chosen = groups.all();
  if (kind === "closed") return { changes: [], closed: { kind, groups, chosen } };
  if (kind !== RESULTS) return { changes: rowChangesOf(shape, { kind, groups, chosen }) };
  const stored = reducer.columns.map((column) => rest[layout.findIndex(([name]) => name === column.name)]);
  // A column that was added since then has had no row.
  const initial = reducer.results(reducer.recover(reducer.columns.map(() => null), null));
  const stateAt = (group: number) =>
    new BareResults(stored.map((values, index) => values ? values[group] as Scalar : initial[index]));
  return { changes: rowChangesOf(shape, { kind: "open", groups, chosen }, stateAt) };
}

/** A vector for each of the step's columns: its window's edges if it has windows, its keys and its results. */
export function rowVectorsOf({ windows, keys, reducer }: RowShape, groups: Groups, chosen: Int32Array): Vector[] {
  const { accumulators } = groups;
  const resultsByRow = () => {
    const rows = Array.from(chosen, (group) => reducer.results(accumulators.stateAt(group)));
    return reducer.columns.map((_, index) => new ValueVector(rows.map((row) => row[index])));
  };
  return [
    ...windows ? [groups.startsMs, groups.endsMs].map((timesMs) => new NumberVector(gather(timesMs, chosen))) : [],
    ...keyFieldsOf(groups.keys, gather(groups.keyNumbers, chosen), keys),
    ...accumulators.results(chosen) ?? resultsByRow(),
  ];
}

export function rowChangesOf(
  { keys, windows }: RowShape,
  { kind, groups, chosen }: Changes,
  stateAt = (group: number) => groups.accumulators.stateAt(group),
): RowChange[] {
  const fields = keyFieldsOf(groups.keys, gather(groups.keyNumbers, chosen), keys);
  const changes = new Array<RowChange>(chosen.length);
  for (let at = 0; at < chosen.length; at++) {
    const group = chosen[at];
    const key = fields.map((field) => field.fieldAt(at) as Scalar);
    changes[at] = windows?.gapMs
      ? [kind, groups.startsMs[group], key, stateAt(group), groups.endsMs[group]]
      : [kind, groups.startsMs[group], key, stateAt(group)];
  }
  return changes;
}
