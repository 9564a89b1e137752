import assert from "node:assert/strict";
import { test } from "node:test";
import { count, hopping, source, timestamp, z } from "../../../mod.ts";
import { groupsOf } from "../../formats/groups.ts";
import { NO_TIME } from "../../formats/progress.ts";
import { DiskState } from "../../state/disk/disk_state.ts";
import { NEW_RESULTS } from "../step.ts";
import { WindowStore } from "./store.ts";

test("rows that lost their marks on disk are all shown again, in every window of their slices", () => {
  const { node } = source("s", { schema: z.object({ key: z.string(), at: timestamp() }), time: "at", lateness: "0s" })
    .window(hopping("20s", { every: "10s" })).groupBy("key").aggregate("hops", { n: count() });
  const store = new WindowStore(node, {}, DiskState.inMemory(), { partition: 0, partitions: 1 });
  const slices = [0, 10_000].map((startMs) => ({ startMs, endMs: NO_TIME, key: ["a"], state: { n: 1 } }));
  const groups = groupsOf(slices, node.reducer);
  store.accept(groups.toBlocks("slices", groups.all()));
  for (const _ of store.spill());

  const { openRows } = store;
  const shown = new Map();
  openRows.hasLostMarks = true;
  while (openRows.hasLostMarks || openRows.changedCount > 0) {
    if (openRows.changedCount === 0) openRows.markSpilled();
    for (const { groups, chosen } of openRows.take(NEW_RESULTS)) {
      for (const row of chosen) shown.set(groups.startsMs[row], groups.accumulators.stateAt(row).n);
    }
  }
  assert.deepEqual(shown, new Map([[-10_000, 1], [0, 2], [10_000, 1]]));
});
