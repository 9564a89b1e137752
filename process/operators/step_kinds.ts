import type { StepNode } from "../api/graph.ts";
import { JoinShuffler } from "./join/shuffler.ts";
import { JoinStore } from "./join/store.ts";
import { KeyedShuffler } from "./keyed/shuffler.ts";
import { KeyedStore } from "./keyed/store.ts";
import { SessionCombiner } from "./session/combiner.ts";
import { SessionStore } from "./session/store.ts";
import type { Operator, OperatorListener, Shuffler } from "./step.ts";
import { WindowCombiner } from "./window/combiner.ts";
import { WindowStore } from "./window/store.ts";

export function shufflerOf(node: StepNode): Shuffler {
  if (node.kind === "join") return new JoinShuffler(node);
  if (node.kind === "keyed") return new KeyedShuffler(node);
  return node.windows?.gapMs ? new SessionCombiner(node) : new WindowCombiner(node);
}

export function operatorOf(node: StepNode, listener: OperatorListener): Operator {
  if (node.kind === "join") return new JoinStore(node, listener);
  if (node.kind === "keyed") return new KeyedStore(node, listener);
  return node.windows?.gapMs ? new SessionStore(node, listener) : new WindowStore(node, listener);
}
