import { quote, UserError } from "../../support/errors.ts";
import { keepingWhole } from "../aggregates/reducers.ts";
import { tableInputOf } from "../operators/updating/declare.ts";
import { checkColumnNames } from "./checks.ts";
import { checkFitForJson, type Column, findColumn } from "./columns.ts";
import { type RowNode, type RowShape, type UpdatingNode, updatingStepOf } from "./graph.ts";
import type { Target } from "./targets.ts";

/** Those that Delta forbids, unless a table maps its column names. */
const UNFIT_FOR_DELTA = /[ ,;{}()\n\t=]/;

/** Tells the rows of an updating table apart where none of their own columns do. */
export const ROW_ID: Column = { name: "row_id", type: "text", isNullable: false };

/** Some rows and the places they go to. A pipeline is a list of these. */
export interface Output {
  /** @internal */
  readonly routes: readonly Route[];
}

/** One target, and the node that feeds it. */
export interface Route {
  readonly node: RowNode;
  readonly target: Target;
}

export function outputOf(declared: RowNode, targets: readonly Target[]): Output {
  const routes = targets.map((target): Route => {
    if (target?.kind === undefined) {
      throw new UserError("Cannot use .to() with that: expected postgresTable(), topic(), parquet() or customSink().");
    }
    const node = target.kind === "table" ? tableInputOf(target.name, declared, target.isUpdating ?? false) : declared;
    checkRoute(node, target);
    return { node, target };
  });
  return { routes };
}

function checkRoute(node: RowNode, { kind, name, key, retentionMs }: Target): void {
  const step = updatingStepOf(node);
  if (kind !== "table" && (step || (node.kind === "aggregate" && !node.windows))) {
    throw new UserError(
      `Cannot send ${(step ?? node).name} to ${name}: it has no windows, so no row of it is ever final.`,
    );
  }
  const shape = shapeOf(node);
  if (retentionMs !== undefined && shape.timeField === undefined) {
    throw new UserError(`Cannot give ${name} a retention: the rows of ${step!.name} have no windows, and so no age.`);
  }
  const ownTime = node.columns.find((column) => column.name === shape.timeField);
  if (ownTime && !["timestamp", "integer", "double"].includes(ownTime.type)) {
    throw new UserError(
      `Cannot send ${ownTime.name} to ${name} as ${ownTime.type}: that column holds the event's time. Rename it.`,
    );
  }
  const columns = step ? [...new Set([...shape.reducer.columns, ...shape.keys])] : storedColumns(node);
  if (kind === "custom") checkFitForJson(name, columns);
  checkColumnNames(name, columns.map((column) => column.name));
  if (key !== undefined) findColumn(columns, key, `key ${name} by`);
  if (kind === "parquet") checkFitForDelta(name, columns);
}

/** A stream's fields. One is its events' time, whatever a `map` did with that: replay and retention rely on it. */
export function storedColumns({ columns, timeField }: RowNode): readonly Column[] {
  const time: Column = { name: timeField, type: "timestamp", isNullable: false };
  const kept = columns.map((column) => column.name === timeField ? time : column);
  return kept.includes(time) ? kept : [...kept, time];
}

export function shapeOf(node: RowNode): RowShape {
  if (node.kind === "aggregate") return node;
  const step = updatingStepOf(node);
  if (step) return updatingShapeOf(node, step);
  return { windows: undefined, timeField: node.timeField, keys: [], reducer: keepingWhole(storedColumns(node)) };
}

/** A transform that keeps a column keeps the same object for it. */
function updatingShapeOf(node: RowNode, step: UpdatingNode): RowShape {
  const { windows, startColumn, identity } = step;
  const hasStart = startColumn !== undefined && node.columns.includes(startColumn);
  return {
    windows: undefined,
    timeField: hasStart ? startColumn.name : windows && node.timeField,
    keys: identity?.every((column) => node.columns.includes(column)) ? identity : [ROW_ID],
    reducer: keepingWhole(windows && !hasStart ? storedColumns(node) : node.columns),
    updatedBy: step,
  };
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
