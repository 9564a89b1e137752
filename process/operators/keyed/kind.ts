import type { KeyedNode } from "../../api/graph.ts";
import type { StepKind } from "../step.ts";
import { KeyedShuffler } from "./shuffler.ts";
import { KeyedStore } from "./store.ts";

export const KEYED: StepKind<KeyedNode> = {
  createShuffler: (node) => new KeyedShuffler(node),
  createOperator: (node, listener) => new KeyedStore(node, listener),
  hasMergeableRows: false,
  lastWatermarkMs: (_, watermarkMs) => watermarkMs,
};
