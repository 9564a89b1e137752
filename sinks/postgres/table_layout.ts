/** How a step's rows are laid out in a table. */
import type { Column, ColumnType, Scalar } from "../../process/api/columns.ts";
import type { RowShape } from "../../process/api/graph.ts";
import { ValueVector, type Vector } from "../../process/columns/vector.ts";
import { type Changes, rowVectorsOf } from "../../process/formats/change_blocks.ts";
import {
  BareResults,
  type RowChange,
  type RowState,
  visibleColumns,
  visibleValues,
} from "../../process/formats/row_change.ts";
import { fromUnits, unitsOf } from "../../support/decimal.ts";
import { quoteName } from "../../support/sql.ts";
import { parseTimeMs } from "../../support/time.ts";

/** Spelled as `format_type` does. */
export const SQL_TYPES: Record<ColumnType, string> = {
  text: "text",
  integer: "bigint",
  double: "double precision",
  decimal: "numeric",
  boolean: "boolean",
  timestamp: "timestamp with time zone",
  json: "json",
};

/** Stands in for null in the key's index, since Postgres 14 cannot make nulls equal there. */
const NULL_STAND_INS: Record<ColumnType, string> = {
  text: "''",
  integer: "0",
  double: "0",
  decimal: "0",
  boolean: "false",
  timestamp: "'epoch'",
  json: "'null'",
};

const ACCUMULATORS: Column = { name: "accumulators", type: "json", isNullable: true };

export class TableLayout {
  readonly columns: readonly Column[];
  /** The window's start, if there is one, and the step's keys. A table with a row for each event has none. */
  readonly keyColumns: readonly Column[];

  constructor(readonly shape: RowShape) {
    const visible = visibleColumns(shape);
    this.columns = shape.reducer.hidden ? [...visible, ACCUMULATORS] : visible;
    this.keyColumns = shape.windows ? [visible[0], ...shape.keys] : shape.keys;
  }

  /** Whether the column can be added to a table that lacks it. Others say which row is which, and older rows need them. */
  canAdd({ name }: Column): boolean {
    const { timeField, reducer } = this.shape;
    return name === ACCUMULATORS.name || (name !== timeField && reducer.columns.some((column) => column.name === name));
  }

  /** What an upsert sets, in a table with that alias. A row that comes without accumulators keeps those it has. */
  updatesOf(alias: string): string {
    return this.columns.filter((column) => !this.keyColumns.some(({ name }) => name === column.name)).map((column) => {
      const name = quoteName(column.name);
      return `${name} = ${
        column === ACCUMULATORS ? `coalesce(excluded.${name}, ${alias}.${name})` : `excluded.${name}`
      }`;
    }).join(", ");
  }

  /** What the unique index holds. */
  keyExpressions(alias?: string): string[] {
    return this.keyColumns.flatMap(({ name, type, isNullable }) => {
      const column = alias ? `${alias}.${quoteName(name)}` : quoteName(name);
      const value = isNullable ? `coalesce(${column}, ${NULL_STAND_INS[type]})` : column;
      const indexed = type === "text" ? boundedText(value) : value;
      return isNullable ? [`(${column} is null)`, `(${indexed})`] : [`(${indexed})`];
    });
  }

  /** A condition that the unique index can answer. `from` leaves out that many of its first expressions. */
  sameKey(alias: string, otherAlias: string, from = 0): string {
    const others = this.keyExpressions(otherAlias);
    return this.keyExpressions(alias).map((own, index) => `${own} = ${others[index]}`).slice(from).join(" and ") ||
      "true";
  }

  /** A vector for each of `columns`. */
  vectorsOf(rows: readonly RowChange[]): Vector[] {
    const values = rows.map((row) => visibleValues(this.shape, row));
    const visible = visibleColumns(this.shape).map((_, index) => new ValueVector(values.map((row) => row[index])));
    return [...visible, ...this.#hiddenOf(rows.length, (row) => rows[row][3])];
  }

  /** As `vectorsOf`, for closed rows that came in columns. */
  closedVectorsOf({ groups, chosen }: Changes): Vector[] {
    return [
      ...rowVectorsOf(this.shape, groups, chosen),
      new ValueVector(new Array(chosen.length).fill(true)),
      ...this.#hiddenOf(chosen.length, (row) => groups.accumulators.stateAt(chosen[row])),
    ];
  }

  /** A vector for each of `keyColumns`. */
  keyVectorsOf(rows: readonly RowChange[]): Vector[] {
    const keys = this.shape.keys.map((_, index) => new ValueVector(rows.map(([, , key]) => key[index])));
    return this.shape.windows ? [new ValueVector(rows.map(([, startMs]) => startMs)), ...keys] : keys;
  }

  #hiddenOf(rowCount: number, stateAt: (row: number) => RowState): Vector[] {
    const { hidden } = this.shape.reducer;
    if (!hidden) return [];
    const states = Array.from({ length: rowCount }, (_, row) => stateAt(row));
    return [
      new ValueVector(states.map((state) => state instanceof BareResults ? null : JSON.stringify(hidden(state)))),
    ];
  }

  /** An array of a stored row's decimals as text, since JSON would cost a long one its last digits. */
  decimalsOf(alias: string): string {
    const decimals = this.shape.reducer.columns.map(({ name, type }) =>
      type === "decimal" ? `${alias}.${quoteName(name)}::text` : "null"
    );
    return `array[${decimals.join(", ")}]::text[]`;
  }

  /** Reads them back from a stored row, as `to_json` and `decimalsOf` give it. */
  accumulatorsOf(stored: Record<string, unknown>, decimals: readonly (string | null)[]): RowState {
    const { reducer } = this.shape;
    const results = reducer.columns.map(({ name, type, scale }, index) => {
      if (type === "decimal" && stored[name] !== null) return fromUnits(unitsOf(decimals[index]!, scale!), scale!);
      return (type === "timestamp" ? parseTimeMs(stored[name]) ?? null : stored[name]) as Scalar;
    });
    return reducer.recover(results, stored[ACCUMULATORS.name])!;
  }
}

/**
 * An index entry cannot exceed 2,704 bytes, so long text goes in as its digest, doubled to a length that short text
 * never has. Of the ways to get at text's bytes, only `decode` is immutable.
 */
function boundedText(value: string): string {
  const digest = String.raw`encode(sha256(decode(replace(${value}, E'\\', E'\\\\'), 'escape')), 'hex')`;
  return `case when octet_length(${value}) < 128 then ${value} else repeat(${digest}, 2) end`;
}
