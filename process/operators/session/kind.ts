import type { AggregateNode } from "../../api/graph.ts";
import type { StepKind } from "../step.ts";
import { SessionCombiner } from "./combiner.ts";
import { SessionStore } from "./store.ts";

export const SESSION: StepKind<AggregateNode> = {
  createShuffler: (node, pieceBytes) => new SessionCombiner(node, pieceBytes),
  createOperator: (node, listener, disk) => new SessionStore(node, listener, disk),
  hasMergeableRows: false,
  lastWatermarkMs: () => Infinity,
};
