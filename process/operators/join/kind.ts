import type { JoinNode } from "../../api/graph.ts";
import type { StepKind } from "../step.ts";
import { JoinShuffler } from "./shuffler.ts";
import { JoinStore } from "./store.ts";

export const JOIN: StepKind<JoinNode> = {
  createShuffler: (node) => new JoinShuffler(node),
  createOperator: (node, listener, disk) => new JoinStore(node, listener, disk),
  hasMergeableRows: false,
  lastWatermarkMs: ({ afterMs }, watermarkMs) => watermarkMs + afterMs,
};
