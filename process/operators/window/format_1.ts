/** Format 1 sent and stored each window whole, as JSON. */
import type { Reducer } from "../../aggregates/reducers.ts";
import type { Scalar } from "../../api/columns.ts";
import { type Groups, groupsOf } from "../../formats/groups.ts";
import { NO_TIME } from "../../formats/progress.ts";
import type { PaneKind } from "./pane.ts";

/** Some keys of one window. Each field of the keys has its values once, and then each key's place among those. */
export type Pack = readonly [
  startMs: number,
  keys: readonly (readonly [values: readonly Scalar[], places: readonly number[]])[],
  onTime: readonly unknown[],
  late: readonly unknown[] | null,
];

export function groupsInPack(
  [startMs, keys, onTime, late]: Pack,
  reducer: Reducer,
): { kind: PaneKind; groups: Groups }[] {
  const keyAt = (at: number) => keys.map(([values, places]) => values[places[at]]);
  const groupsWith = (states: readonly unknown[]) =>
    groupsOf(states.flatMap((state, at) => state ? [{ startMs, endMs: NO_TIME, key: keyAt(at), state }] : []), reducer);
  return [{ kind: "on time", groups: groupsWith(onTime) }, { kind: "late", groups: groupsWith(late ?? []) }];
}
