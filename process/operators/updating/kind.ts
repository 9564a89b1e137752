import { type UpdatingNode, updatingStepOf } from "../../api/graph.ts";
import { NO_TIME } from "../../formats/progress.ts";
import type { StepKind } from "../step.ts";
import { MemberShuffler } from "./member_shuffler.ts";
import { MemberStore } from "./member_store.ts";
import { TotalsStore } from "./totals_store.ts";
import { TotalsCombiner } from "./totals_combiner.ts";

/** Over events it keeps only totals. Over rows that can be taken back it has to keep each one. */
export const UPDATING: StepKind<UpdatingNode> = {
  createShuffler: ({ aggregate }, pieceBytes) =>
    updatingStepOf(aggregate.input) ? new MemberShuffler(aggregate) : new TotalsCombiner(aggregate, pieceBytes),
  createOperator: ({ aggregate }, listener, disk, { keptMs = Infinity }) =>
    new (updatingStepOf(aggregate.input) ? MemberStore : TotalsStore)(aggregate, listener, disk, keptMs),
  hasMergeableRows: false,
  lastWatermarkMs: () => NO_TIME,
};
