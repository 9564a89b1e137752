import type { StepNode } from "../declare/graph.ts";
import { JoinFeeder } from "./join_feeder.ts";
import { JoinStore } from "./join_store.ts";
import { KeyedFeeder } from "./keyed_feeder.ts";
import { KeyedStore } from "./keyed_store.ts";
import { SessionFold } from "./session_fold.ts";
import { SessionStore } from "./session_store.ts";
import type { Feeder, Operator, OperatorListener } from "./step.ts";
import { WindowFold } from "./window_fold.ts";
import { WindowStore } from "./window_store.ts";

export function feederOf(node: StepNode): Feeder {
  if (node.kind === "join") return new JoinFeeder(node);
  if (node.kind === "keyed") return new KeyedFeeder(node);
  return node.windows?.gapMs ? new SessionFold(node) : new WindowFold(node);
}

export function operatorOf(node: StepNode, listener: OperatorListener): Operator {
  if (node.kind === "join") return new JoinStore(node, listener);
  if (node.kind === "keyed") return new KeyedStore(node, listener);
  return node.windows?.gapMs ? new SessionStore(node, listener) : new WindowStore(node, listener);
}
