import type { AggregateNode } from "../../api/graph.ts";
import type { StepKind } from "../step.ts";
import { WindowCombiner } from "./combiner.ts";
import { WindowStore } from "./store.ts";

export const WINDOW: StepKind<AggregateNode> = {
  createShuffler: (node, pieceBytes) => new WindowCombiner(node, pieceBytes),
  createOperator: (node, listener, disk, place) => new WindowStore(node, listener, disk, place),
  hasMergeableRows: true,
  lastWatermarkMs: () => Infinity,
};
