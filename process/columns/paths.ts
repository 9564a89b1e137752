/** Reads a field that may lie within another. */
import type { Column, Row } from "../api/columns.ts";

/** Where a step finds a value in its input. */
export type Field = Pick<Column, "name" | "path">;

/** The field of the row itself that the value is, or lies in. */
export function rootOf({ name, path }: Field): string {
  return path?.[0] ?? name;
}

export function valueIn(row: Row, { name, path }: Field): unknown {
  return path ? valueBelow(row, path, 0) : row[name];
}

/** Follows a path from its part `from` on. */
export function valueBelow(value: unknown, path: readonly string[], from: number): unknown {
  for (let at = from; at < path.length; at++) {
    if (typeof value !== "object" || value === null) return undefined;
    value = (value as Row)[path[at]];
  }
  return value;
}

/** A copy with another value at the end of the path. Where the path leads nowhere, nothing changes. */
export function withValueBelow(value: unknown, [name, ...rest]: readonly string[], replacement: unknown): unknown {
  if (name === undefined) return replacement;
  if (typeof value !== "object" || value === null) return value;
  return { ...value, [name]: withValueBelow((value as Row)[name], rest, replacement) };
}
