import { quote, UserError } from "../../support/errors.ts";
import { keepingWhole } from "../aggregates/reducers.ts";
import { checkColumnNames } from "./checks.ts";
import { checkFitForJson, type Column, findColumn } from "./columns.ts";
import type { RowNode, RowShape } from "./graph.ts";
import type { Target } from "./targets.ts";

/** Those that Delta forbids, unless a table maps its column names. */
const UNFIT_FOR_DELTA = /[ ,;{}()\n\t=]/;

/** Some rows and the places they go to. A pipeline is a list of these. */
export interface Output {
  /** @internal */
  readonly node: RowNode;
  /** @internal */
  readonly targets: readonly Target[];
}

export function outputOf(node: RowNode, targets: readonly Target[]): Output {
  for (const { kind, name, key } of targets) {
    if (kind === undefined) {
      throw new UserError("Cannot use .to() with that: expected postgresTable(), topic(), parquet() or customSink().");
    }
    if (kind !== "table" && node.kind === "aggregate" && !node.windows) {
      throw new UserError(`Cannot send ${node.name} to ${name}: it has no windows, so no row of it is ever final.`);
    }
    const ownTime = node.columns.find((column) => column.name === node.timeField);
    if (ownTime && !["timestamp", "integer", "double"].includes(ownTime.type)) {
      throw new UserError(
        `Cannot send ${ownTime.name} to ${name} as ${ownTime.type}: that column holds the event's time. Rename it.`,
      );
    }
    const columns = storedColumns(node);
    if (kind === "custom") checkFitForJson(name, columns);
    checkColumnNames(name, columns.map((column) => column.name));
    if (key !== undefined) findColumn(columns, key, `key ${name} by`);
    if (kind === "parquet") checkFitForDelta(name, columns);
  }
  return { node, targets };
}

/** A stream's fields. One is its events' time, whatever a `map` did with that: replay and retention rely on it. */
export function storedColumns({ columns, timeField }: RowNode): readonly Column[] {
  const time: Column = { name: timeField, type: "timestamp", isNullable: false };
  const kept = columns.map((column) => column.name === timeField ? time : column);
  return kept.includes(time) ? kept : [...kept, time];
}

export function shapeOf(node: RowNode): RowShape {
  if (node.kind === "aggregate") return node;
  return { windows: undefined, timeField: node.timeField, keys: [], reducer: keepingWhole(storedColumns(node)) };
}

export function isRowPerEvent({ windows, keys }: RowShape): boolean {
  return !windows && keys.length === 0;
}

function checkFitForDelta(prefix: string, columns: readonly Column[]): void {
  const taken = new Set(["date", "hour"]);
  for (const { name } of columns) {
    if (UNFIT_FOR_DELTA.test(name) || taken.has(name.toLowerCase())) {
      throw new UserError(
        `Cannot write the column ${
          quote(name)
        } to ${prefix}/: names must differ in more than case from one another and ` +
          "from date and hour, and have no space and none of ,;{}()=. Rename it with a map.",
      );
    }
    taken.add(name.toLowerCase());
  }
}
