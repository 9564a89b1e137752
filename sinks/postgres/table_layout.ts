/** How a step's rows are laid out in a table. */
import { type Column, type ColumnType, integerOf, type Scalar } from "../../process/api/columns.ts";
import type { RowShape } from "../../process/api/graph.ts";
import { ROW_ID } from "../../process/api/output.ts";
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
import { parseTypedJson, toTypedJson } from "../../support/exact_json.ts";
import { quoteName } from "../../support/sql.ts";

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
  readonly #hasRowId: boolean;

  constructor(readonly shape: RowShape) {
    const visible = visibleColumns(shape);
    this.#hasRowId = shape.updatedBy !== undefined && !visible.some(({ name }) => name === shape.keys[0].name);
    this.columns = [...visible, ...shape.reducer.hidden ? [ACCUMULATORS] : this.#hasRowId ? [ROW_ID] : []];
    this.keyColumns = shape.windows ? [visible[0], ...shape.keys] : shape.keys;
  }

  /** Whether the column can be added to a table that lacks it. Others say which row is which, and older rows need them. */
  canAdd({ name }: Column): boolean {
    const { timeField, keys, reducer } = this.shape;
    if (keys.some((key) => key.name === name)) return false;
    return name === ACCUMULATORS.name || (name !== timeField && reducer.columns.some((column) => column.name === name));
  }

  /** What an upsert sets, in a table with that alias. A row that comes without accumulators keeps those it has. */
  updatesOf(alias: string): string {
    const others = this.columns.filter((column) => !this.keyColumns.some(({ name }) => name === column.name));
    // An upsert must set something.
    return (others.length > 0 ? others : this.columns).map((column) => {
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
    if (this.#hasRowId) return [...visible, ...this.keyVectorsOf(rows)];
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
      new ValueVector(states.map((state) => state instanceof BareResults ? null : toTypedJson(hidden(state)))),
    ];
  }

  /** The SQL for a JSON list of a stored row's `columns`, each as text, since a driver's numbers would lose digits. */
  cellsOf(alias: string): string {
    const cells = this.columns.map(({ name, type }) => {
      const column = `${alias}.${quoteName(name)}`;
      return type === "timestamp" ? `round(1000 * extract(epoch from ${column}))::text` : `${column}::text`;
    });
    return `to_json(array[${cells.join(", ")}])`;
  }

  /** Reads a stored row back from what `cellsOf` gave, as the change that would write it. */
  changeOf(cells: readonly (string | null)[]): RowChange {
    const { windows, timeField, keys, reducer } = this.shape;
    const row = new Map(this.columns.map((column, index) => [column.name, valueOfCell(column, cells[index])]));
    const valuesOf = (columns: readonly Column[]) => columns.map(({ name }) => row.get(name)!);
    const hidden = parseTypedJson(reducer.hidden ? String(row.get(ACCUMULATORS.name)) : "null");
    const state = reducer.recover(valuesOf(reducer.columns), hidden)!;
    if (!windows) return ["amend", 0, valuesOf(keys), state];
    const kind = row.get("is_closed") ? "closed" : "open";
    return [kind, row.get(timeField!) as number, valuesOf(keys), state, row.get("window_end") as number];
  }
}

function valueOfCell(column: Column, cell: string | null): Scalar {
  const { type, scale, bigints } = column;
  if (cell === null || type === "text" || type === "json") return cell;
  if (type === "boolean") return cell === "true";
  if (bigints) return integerOf(column, String(unitsOf(cell, 0)));
  return type === "decimal" ? fromUnits(unitsOf(cell, scale!), scale!) : Number(cell);
}

/**
 * An index entry cannot exceed 2,704 bytes, so long text goes in as its digest, doubled to a length that short text
 * never has. Of the ways to get at text's bytes, only `decode` is immutable.
 */
function boundedText(value: string): string {
  const digest = String.raw`encode(sha256(decode(replace(${value}, E'\\', E'\\\\'), 'escape')), 'hex')`;
  return `case when octet_length(${value}) < 128 then ${value} else repeat(${digest}, 2) end`;
}
