import type { FullJoinNode } from "../../api/graph.ts";
import type { StepKind } from "../step.ts";
import { FullJoinShuffler } from "./shuffler.ts";
import { FullJoinStore } from "./store.ts";

export const FULL_JOIN: StepKind<FullJoinNode> = {
  createShuffler: (node) => new FullJoinShuffler(node),
  createOperator: (node, listener, disk) => new FullJoinStore(node, listener, disk),
  hasMergeableRows: false,
  lastWatermarkMs: ({ hasLeftTime, afterMs }, watermarkMs) => watermarkMs + (hasLeftTime ? afterMs : 0),
};
