import type { DedupeNode } from "../../api/graph.ts";
import type { StepKind } from "../step.ts";
import { DedupeShuffler } from "./shuffler.ts";
import { DedupeStore } from "./store.ts";

export const DEDUPE: StepKind<DedupeNode> = {
  createShuffler: (node) => new DedupeShuffler(node),
  createOperator: (node, listener, disk) => new DedupeStore(node, listener, disk),
  hasMergeableRows: false,
  lastWatermarkMs: (_, watermarkMs) => watermarkMs,
};
