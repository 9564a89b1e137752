import type { StepNode } from "../api/graph.ts";
import { JoinFeeder } from "./join/shuffler.ts";
import { JoinStore } from "./join/store.ts";
import { KeyedFeeder } from "./keyed/shuffler.ts";
import { KeyedStore } from "./keyed/store.ts";
import { SessionFold } from "./session/combiner.ts";
import { SessionStore } from "./session/store.ts";
import type { Feeder, Operator, OperatorListener } from "./step.ts";
import { WindowFold } from "./window/combiner.ts";
import { WindowStore } from "./window/store.ts";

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
