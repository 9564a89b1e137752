import type { TableJoinNode } from "../../api/graph.ts";
import { Rejection } from "../../decode/event.ts";
import type { Branch } from "../flow.ts";
import { joinKeyIn } from "../join/join_key.ts";
import { MAX_HELD_CHARS, orderedEntryOf } from "../ordered/entries.ts";
import { type RowEntry, RowShuffler } from "../row_shuffler.ts";
import type { Shuffler } from "../step.ts";
import { joinKeyOfTombstone } from "./tombstone_key.ts";

/** Within a millisecond they are taken in this order. The numbers are stored. */
export const ROW = 0;
export const TOMBSTONE = 1;
export const EVENT = 2;
export type Role = typeof ROW | typeof TOMBSTONE | typeof EVENT;

/** Sends the stream's events, the table's rows and its tombstones to the task that owns their key. */
export class TableJoinShuffler extends RowShuffler implements Shuffler {
  readonly branches: readonly Branch<RowEntry | null>[];
  readonly tombstones: Shuffler["tombstones"];

  constructor({ name, left, right, leftKeys, rightKeys, keepsUnmatched }: TableJoinNode) {
    super(MAX_HELD_CHARS);
    const sides = [[EVENT, left, leftKeys], [ROW, right, rightKeys]] as const;
    this.branches = sides.map(([role, input, keys]) => ({
      name,
      input,
      prepare: (batch, reject) =>
        batch.map((row, timeMs, order) => {
          const key = joinKeyIn(row, keys);
          if (key === null && !(role === EVENT && keepsUnmatched)) return null;
          return orderedEntryOf(JSON.stringify(key), row, timeMs, order, role);
        }, reject),
      add: this.add,
    }));
    this.tombstones = {
      input: right,
      add: (recordKey, timeMs) => {
        const key = joinKeyOfTombstone(recordKey, rightKeys);
        return Rejection.is(key) ? key : this.hold(orderedEntryOf(JSON.stringify(key), null, timeMs, 0, TOMBSTONE));
      },
    };
  }
}
