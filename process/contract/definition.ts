import { formatDuration } from "../../support/duration.ts";
import { typeName } from "../declare/columns.ts";
import { stageOf } from "../declare/graph.ts";
import type { StepPlan } from "./plan.ts";

/** Equal exactly when two declarations of a step can share state. It is stored, and shown when they differ. */
export function definitionOf({ node }: StepPlan): string {
  if (node.kind === "join") {
    const { match, left, right, leftKey, rightKey, beforeMs, afterMs, tieBreak } = node;
    return `the ${match} of ${stageOf(right).name} by ${rightKey} for each of ${
      stageOf(left).name
    } by ${leftKey}, from ` +
      `${formatDuration(beforeMs)} before to ${formatDuration(afterMs)} after, ties by ${tieBreak ?? "content"}`;
  }
  const keys = node.keys.map((key) => `${key.name} (${typeName(key)})`).join(", ") || "no key";
  const windows = node.windows?.signature ?? "all time";
  return `${windows} over ${stageOf(node.input).name} by ${keys}, giving ${node.reducer.signature}`;
}
