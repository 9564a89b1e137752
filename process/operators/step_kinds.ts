import type { StepNode } from "../api/graph.ts";
import { JOIN } from "./join/kind.ts";
import { KEYED } from "./keyed/kind.ts";
import { SESSION } from "./session/kind.ts";
import type { StepKind } from "./step.ts";
import { WINDOW } from "./window/kind.ts";

/** The compiler refuses this list while it lacks an operator that a step can name. */
const KINDS: { readonly [Name in StepNode["operator"]]: StepKind<StepNode & { operator: Name }> } = {
  join: JOIN,
  keyed: KEYED,
  session: SESSION,
  window: WINDOW,
};

export function kindOf(node: StepNode): StepKind<StepNode> {
  return KINDS[node.operator];
}
