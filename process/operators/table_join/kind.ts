import type { TableJoinNode } from "../../api/graph.ts";
import type { StepKind } from "../step.ts";
import { TableJoinShuffler } from "./shuffler.ts";
import { TableJoinStore } from "./store.ts";

export const TABLE_JOIN: StepKind<TableJoinNode> = {
  createShuffler: (node) => new TableJoinShuffler(node),
  createOperator: (node, listener, disk) => new TableJoinStore(node, listener, disk),
  hasMergeableRows: false,
  lastWatermarkMs: (_, watermarkMs) => watermarkMs,
};
