import type { StepNode } from "../declare/graph.ts";
import { JoinFeeder } from "./join_feeder.ts";
import { JoinStore } from "./join_store.ts";
import type { Feeder, Operator, OperatorListener } from "./step.ts";
import { WindowFold } from "./window_fold.ts";
import { WindowStore } from "./window_store.ts";

export function feederOf(node: StepNode): Feeder {
  return node.kind === "join" ? new JoinFeeder(node) : new WindowFold(node);
}

export function operatorOf(node: StepNode, listener: OperatorListener): Operator {
  return node.kind === "join" ? new JoinStore(node, listener) : new WindowStore(node, listener);
}
