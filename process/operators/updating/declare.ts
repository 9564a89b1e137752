/**
 * Which steps pass their corrections on. A windowed step gives each row once, when it is final. Where something after it
 * asks for current rows, that is given a twin of the step, which has state of its own and passes on every change.
 */
import { UserError } from "../../../support/errors.ts";
import type { Column } from "../../api/columns.ts";
import {
  type AggregateNode,
  inputsOf,
  type RowNode,
  type UpdatingNode,
  updatingStepOf,
  withAncestors,
} from "../../api/graph.ts";
import { tumbling, type Windows } from "../../api/windows.ts";
import { aggregateOf, type Grouping } from "../grouping/declare.ts";

/** All rows of one window have the same time. */
const INSTANTS = tumbling("1ms");

const twins = new WeakMap<RowNode, RowNode>();

/** The windows of some rows, and those of their columns that hold the edges. */
interface Edges {
  readonly windows: Windows;
  readonly start: Column | undefined;
  readonly end: Column | undefined;
}

/** Rows that are grouped by an edge of their window are final together, so they need no window of their own. */
export function withImpliedWindows(grouping: Grouping): Grouping {
  const isImplied = !grouping.windows && edgesAmong(grouping.keys, grouping.input) !== undefined;
  return isImplied ? { ...grouping, windows: INSTANTS, showsWindow: false } : grouping;
}

/** What a stream holds for an aggregating step. */
export function rowNodeOf(aggregate: AggregateNode): RowNode {
  const { name, columns, windows, reducer, showsWindow } = aggregate;
  if (!windows) return updatingOf(name, aggregate);
  if (showsWindow && !reducer.rowsOf) return aggregate;
  const same = { onlyReads: [], standsForInput: true, apply: <Rows>(batch: Rows) => batch };
  return { ...same, kind: "transform", name, columns, timeField: "window_time", input: aggregate };
}

/** The node that feeds a table. `isAsked` says whether the table was declared with `updating`. */
export function tableInputOf(table: string, node: RowNode, isAsked: boolean): RowNode {
  if (!isAsked) return node.kind === "transform" && node.standsForInput ? twinOf(node) : node;
  // A table directly after a step takes that step's corrections anyway.
  const input = node.kind === "aggregate" && changingInputOf(node) === node.input ? node : twinOf(node);
  const [obstacle] = finalStepsBefore(input);
  if (!obstacle) return input;
  throw new UserError(
    `Cannot keep ${table} updating: the rows of ${obstacle.name} reach it only once they are final. Corrections pass ` +
      "through filter, map, extend, select, top and aggregate, and a lookup after the last of those. Sessions and " +
      "latestAcrossGroupsBy give none.",
  );
}

/** Why a table of current rows may differ from the same query over all events, if it may. */
export function caveatOf(table: string, input: RowNode): string | undefined {
  const [final] = finalStepsBefore(input);
  if (final) {
    return `The table ${table} gets each row of ${final.name} only when its window closes, and without its late events. ` +
      "`replay` adds those.";
  }
  const decider = withAncestors([input]).find((node) => "decidesOnce" in node && node.decidesOnce);
  return decider &&
    `The table ${table} can be off after late events, as ${decider.name} does not take back a row that it has given. ` +
      "`replay` mends that.";
}

/** Only some steps can take a row back. */
export function checkTakesUpdates(node: RowNode): void {
  const step = inputsOf(node).map(updatingStepOf).find(Boolean);
  if (!step) return;
  if (node.kind === "transform" && !node.expands) return;
  if (node.kind === "updating" && !hasLookup(node.aggregate.input) && (step.windows || !node.aggregate.windows)) return;
  throw new UserError(
    `Cannot give the rows of ${step.name} to ${node.name}: they have no windows, so none is ever final. They can go ` +
      "through filter, map, extend, select and groupBy, and then through lookups, to a table.",
  );
}

function finalStepsBefore(node: RowNode): RowNode[] {
  return withAncestors(inputsOf(node)).filter(({ kind }) => kind === "aggregate");
}

/** It is the node itself if its rows cannot change, or change already. */
function twinOf(node: RowNode): RowNode {
  if (!twins.has(node)) twins.set(node, newTwinOf(node));
  return twins.get(node)!;
}

function newTwinOf(node: RowNode): RowNode {
  if (node.kind === "aggregate") {
    return node.windows?.gapMs || node.reducer.settle ? node : updatingOf(`${node.name}-updating`, node);
  }
  if (node.kind !== "transform" || node.expands) return node;
  const input = twinOf(node.input);
  return input === node.input ? node : node.standsForInput ? input : { ...node, input };
}

/** A row is taken back by sending it through the same transforms again, and a lookup might not give the same twice. */
function changingInputOf({ input }: AggregateNode): RowNode {
  return hasLookup(input) ? input : twinOf(input);
}

function hasLookup(node: RowNode): boolean {
  return node.kind === "transform" && (node.lookup !== undefined || hasLookup(node.input));
}

function updatingOf(name: string, declared: AggregateNode): UpdatingNode {
  const { columns, keys, keyFields, reducer, showsWindow, windows } = declared;
  const input = changingInputOf(declared);
  const aggregate = { ...aggregateOf({ ...declared, keys: keyFields, input }), name, columns, keys };
  const edges = edgesOf(declared);
  const identity = [...showsWindow ? [columns[0]] : [], ...keys, ...reducer.rowKey ? [reducer.rowKey] : []];
  return {
    kind: "updating",
    operator: "updating",
    name,
    columns,
    timeField: "window_time",
    inputs: windows ? aggregate.inputs : [{ node: input, spanFor: () => ({ fromMs: -Infinity, toMs: Infinity }) }],
    definition: `${aggregate.definition}, updating`,
    columnDefinitions: aggregate.columnDefinitions,
    aggregate,
    windows: edges?.windows,
    startColumn: edges?.start,
    identity: identity.length > 0 && (!reducer.rowsOf || reducer.rowKey) ? identity : undefined,
  };
}

/** A transform that keeps a column keeps the same object for it. */
function edgesOf(node: RowNode): Edges | undefined {
  if (node.kind === "transform") return edgesOf(node.input);
  if (node.kind !== "aggregate" || !node.windows || node.windows.gapMs) return undefined;
  if (!node.showsWindow) return edgesAmong(node.keys, node.input);
  return { windows: node.windows, start: node.columns[0], end: node.columns[1] };
}

function edgesAmong(keys: readonly Column[], input: RowNode): Edges | undefined {
  const edges = edgesOf(input);
  const [start, end] = [edges?.start, edges?.end].map((edge) => keys.find((key) => key === edge));
  return start || end ? { windows: edges!.windows, start, end } : undefined;
}
