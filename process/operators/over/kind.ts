import type { OverNode } from "../../api/graph.ts";
import type { StepKind } from "../step.ts";
import { OverShuffler } from "./shuffler.ts";
import { OverStore } from "./store.ts";

export const OVER: StepKind<OverNode> = {
  createShuffler: (node) => new OverShuffler(node),
  createOperator: (node, listener, disk) => new OverStore(node, listener, disk),
  hasMergeableRows: false,
  lastWatermarkMs: (_, watermarkMs) => watermarkMs,
};
