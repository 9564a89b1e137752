import { quote, UserError } from "../../support/errors.ts";
import { compareText } from "../../support/text.ts";
import { rootOf, valueIn } from "../columns/paths.ts";
import { type Row, type Scalar, scalarColumns, storable } from "./columns.ts";
import type { Column } from "./columns.ts";
import type { FieldOf } from "./field_types.ts";

/** Fields to sort by, as in SQL: `["price desc", "id"]`. A missing value comes last either way. */
export type OrderBy<Event> = readonly `${FieldOf<Event, Scalar>}${"" | " asc" | " desc"}`[];

export interface Ordering {
  /** It is stored. */
  readonly signature: string;
  /** For each term, the field of the row that it reads, or that its path begins with. */
  readonly fields: readonly string[];
  valuesOf(row: Row): Scalar[];
  /** Of what `valuesOf` gave. It is negative if `a` comes first. */
  compare(a: readonly Scalar[], b: readonly Scalar[]): number;
}

export function orderingOf(step: string, columns: readonly Column[], orderBy: readonly string[] = []): Ordering {
  if (!Array.isArray(orderBy)) {
    throw new UserError(`Cannot order ${step} by ${quote(orderBy)}: expected a list, such as ["price desc"].`);
  }
  const fields = orderBy.map((term) => String(term).replace(/ (asc|desc)$/, ""));
  const signs = orderBy.map((term) => String(term).endsWith(" desc") ? -1 : 1);
  const sorted = scalarColumns(columns, fields, `order ${step} by`);
  return {
    signature: fields.map((field, index) => signs[index] < 0 ? `${field} desc` : field).join(", ") || "time",
    fields: sorted.map(rootOf),
    valuesOf: (row) => sorted.map((column) => storable(valueIn(row, column))),
    compare(a, b) {
      for (let index = 0; index < sorted.length; index++) {
        if (a[index] === b[index]) continue;
        if (a[index] === null || b[index] === null) return a[index] === null ? 1 : -1;
        const lead = compareValues(sorted[index], a[index]!, b[index]!);
        if (lead !== 0) return signs[index] * lead;
      }
      return 0;
    },
  };
}

function compareValues({ type }: Column, a: NonNullable<Scalar>, b: NonNullable<Scalar>): number {
  if (type === "text") return compareText(String(a), String(b));
  // A long decimal is text.
  if (typeof a === "string" || typeof b === "string") return Number(a) - Number(b);
  return a < b ? -1 : a > b ? 1 : 0;
}
