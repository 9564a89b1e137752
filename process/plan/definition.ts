import { formatDuration } from "../../support/duration.ts";
import { typeName } from "../api/columns.ts";
import { type RowNode, stagesOf, type StepNode } from "../api/graph.ts";

/**
 * What a step's state depends on, by name: the step as a whole, and each of its columns. These are stored, and two
 * declarations can share state if they agree wherever both have an entry.
 */
export function definitionsOf(node: StepNode): (readonly [name: string, definition: string])[] {
  const columns = Object.entries(node.kind === "aggregate" ? node.reducer.definitions : {});
  return [
    [`step ${node.name}`, definitionOf(node)],
    ...columns.map(([column, definition]) => [`column ${column} of the step ${node.name}`, definition] as const),
  ];
}

function definitionOf(node: StepNode): string {
  if (node.kind === "join") {
    const { match, left, right, leftKey, rightKey, beforeMs, afterMs, tieBreak } = node;
    return `the ${match} of ${originOf(right)} by ${rightKey} for each of ${originOf(left)} by ${leftKey}, from ` +
      `${formatDuration(beforeMs)} before to ${formatDuration(afterMs)} after, ties by ${tieBreak ?? "content"}`;
  }
  const keys = node.keys.map((key) => `${key.name} (${typeName(key)})`).join(", ") || "no key";
  const input = `over ${originOf(node.input)} by ${keys}`;
  if (node.kind === "keyed") return `${node.signature} ${input}`;
  return `${node.windows?.signature ?? "all time"} ${input}, giving ${node.reducer.signature}`;
}

function originOf(node: RowNode): string {
  return stagesOf(node).map(({ name }) => name).join(" and ");
}
