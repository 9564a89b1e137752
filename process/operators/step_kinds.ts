import type { StepNode } from "../api/graph.ts";
import { DEDUPE } from "./dedupe/kind.ts";
import { FULL_JOIN } from "./full_join/kind.ts";
import { JOIN } from "./join/kind.ts";
import { KEYED } from "./keyed/kind.ts";
import { OVER } from "./over/kind.ts";
import { SESSION } from "./session/kind.ts";
import type { StepKind } from "./step.ts";
import { TABLE_JOIN } from "./table_join/kind.ts";
import { UPDATING } from "./updating/kind.ts";
import { WINDOW } from "./window/kind.ts";

/** The compiler refuses this list while it lacks an operator that a step can name. */
const KINDS: { readonly [Name in StepNode["operator"]]: StepKind<StepNode & { operator: Name }> } = {
  dedupe: DEDUPE,
  full_join: FULL_JOIN,
  join: JOIN,
  keyed: KEYED,
  over: OVER,
  session: SESSION,
  table_join: TABLE_JOIN,
  updating: UPDATING,
  window: WINDOW,
};

export function kindOf(node: StepNode): StepKind<StepNode> {
  return KINDS[node.operator];
}
