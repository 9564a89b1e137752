import type { KeyedNode } from "../../api/graph.ts";
import type { StepKind } from "../step.ts";
import { KeyedShuffler } from "./shuffler.ts";
import { KeyedStore } from "./store.ts";

export const KEYED: StepKind<KeyedNode> = {
  createShuffler: (node) => new KeyedShuffler(node),
  createOperator: (node, listener, disk) => new KeyedStore(node, listener, disk),
  hasMergeableRows: false,
  lastWatermarkMs: (_, watermarkMs) => watermarkMs,
};
