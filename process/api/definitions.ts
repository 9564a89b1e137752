/** The words in which steps describe what their state depends on. They are stored, so none may change. */
import { type Column, fieldName, typeName } from "./columns.ts";
import { type RowNode, stagesOf, type StepNode } from "./graph.ts";

/** By name: the step as a whole, and each of its columns. */
export function definitionsOf(
  { name, definition, columnDefinitions = {} }: StepNode,
): (readonly [name: string, definition: string])[] {
  return [
    [`step ${name}`, definition],
    ...Object.entries(columnDefinitions).map(([column, own]) => [`column ${column} of the step ${name}`, own] as const),
  ];
}

export function originOf(node: RowNode): string {
  return stagesOf(node).map(({ name }) => name).join(" and ");
}

export function keyedInputOf(input: RowNode, keys: readonly Column[]): string {
  return `over ${originOf(input)} by ${
    keys.map((key) => `${fieldName(key)} (${typeName(key)})`).join(", ") || "no key"
  }`;
}
