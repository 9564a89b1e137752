import type { Column, Row } from "../../api/columns.ts";
import { valueIn } from "../../columns/paths.ts";

/** What two events must agree in, as one text. It is null if any of the fields is missing. */
export function joinKeyIn(row: Row, keys: readonly Column[]): string | null {
  return joinKeyOf(keys.map((key) => valueIn(row, key)));
}

export function joinKeyOf(values: readonly unknown[]): string | null {
  if (values.some((value) => value === null || value === undefined)) return null;
  return values.length === 1 ? String(values[0]) : JSON.stringify(values.map(String));
}
