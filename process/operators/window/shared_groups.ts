/**
 * Where an identity counts in only one group of a window, a row depends on all other groups. So each of the step's tasks
 * is sent every group, and gives only the rows of the keys that it owns.
 */
import type { AggregateNode } from "../../api/graph.ts";
import { type Changes, rowChangesOf } from "../../formats/change_blocks.ts";
import { type Groups, groupsOf } from "../../formats/groups.ts";
import { settledRows } from "../../formats/settled_rows.ts";
import type { OpenRows, TaskPlace } from "../step.ts";

type Rows = Pick<Changes, "groups" | "chosen">;

export function ownsGroup({ partition, partitions }: TaskPlace, groups: Groups, group: number): boolean {
  return groups.partitionOf(group, partitions) === partition;
}

export function ownRows<Some extends Rows>(node: AggregateNode, place: TaskPlace, rows: Some): Some {
  if (!node.reducer.settle) return rows;
  return { ...rows, chosen: rows.chosen.filter((group) => ownsGroup(place, rows.groups, group)) };
}

export function ownOpenRows(node: AggregateNode, place: TaskPlace, all: OpenRows): OpenRows {
  if (!node.reducer.settle) return all;
  return {
    get changedCount() {
      return all.changedCount;
    },
    get hasLostMarks() {
      return all.hasLostMarks;
    },
    set hasLostMarks(hasLost) {
      all.hasLostMarks = hasLost;
    },
    has: (mark) => all.has(mark),
    markSpilled: () => all.markSpilled(),
    take: (mark) => Iterator.from(all.take(mark)).map((changes) => ownRows(node, place, changes)),
    markAll: (marks) => all.markAll(marks),
  };
}

/** All rows of one window, with each identity in its latest group alone. A table does this for itself, as events amend it. */
export function settledWindow(node: AggregateNode, rows: Rows, endMs: number): Rows {
  if (!node.reducer.settle) return rows;
  const settled = settledRows(node, rowChangesOf(node, { kind: "closed", ...rows }));
  const groups: Groups = groupsOf(
    settled.map(([, startMs, key, state]) => ({ startMs, endMs, key, state })),
    node.reducer,
  );
  return { groups, chosen: groups.all() };
}
