/** What a declaration boils down to: plain nodes that point to their inputs. */
import type { z } from "zod";
import type { Reducer, StateReader } from "../aggregates/reducers.ts";
import type { Batch, Reject } from "../columns/batch.ts";
import type { Vector } from "../columns/vector.ts";
import type { Column, Row, Scalar } from "./columns.ts";
import type { LookupTable } from "./lookup_table.ts";
import type { Ordering } from "./ordering.ts";
import type { Windows } from "./windows.ts";

export interface Location {
  /** An ISO 3166 code, or the empty string. */
  readonly country: string;
  /** In English, or the empty string. */
  readonly city: string;
}

/** What a step without state may use of the world. It is handed to it when it runs. */
export interface StepContext {
  readonly reject: Reject;
  locate(addresses: Vector): Record<keyof Location, Vector>;
  /** The network that an address is in, as an address. */
  truncate(address: unknown): string;
  entryOf(key: string): Row | undefined;
  /** Of a table in a file. */
  entriesOf(table: LookupTable): readonly Row[];
}

interface BaseNode {
  readonly name: string;
  /** Those of the rows that it gives. */
  readonly columns: readonly Column[];
  /** The name under which the rows' time is stored. A `map` may have left that field out. */
  readonly timeField: string;
}

export interface SourceNode extends BaseNode {
  readonly kind: "source";
  readonly topic: string;
  readonly schema: z.ZodType<Row>;
  /** False when the schema leaves the time as it came, for the engine to read. */
  readonly isTimeParsed: boolean;
  /** Set unless the time is a field of the event itself. It is then nested, or is the time of receipt. */
  readonly timeOrigin?: readonly string[] | "receipt";
  /** The path to the list in which a request or a record may hold several events. */
  readonly envelope?: readonly string[];
  readonly latenessMs: number;
  readonly readsAccessLogs: boolean;
}

/** A step without state. */
export interface TransformNode extends BaseNode {
  readonly kind: "transform";
  readonly input: RowNode;
  /** The fields that it looks at, if it passes the others on and changes no row, which a user's function might. */
  readonly onlyReads?: readonly string[];
  /** Whether it passes on no fields but those that it reads. */
  readonly dropsOthers?: boolean;
  /** The table that it looks things up in, and the field that has the key. Those entries are fetched beforehand. */
  readonly lookup?: { readonly table: LookupTable; readonly by: Column };
  /** Set if it changes nothing, and only keeps tables from reading its input's groups, which are not its rows. */
  readonly standsForInput?: boolean;
  /** Whether it can give several rows for one. */
  readonly expands?: boolean;
  apply(batch: Batch, context: StepContext): Batch;
}

/** The rows of all of its inputs. It has no tasks: each input's own pass their rows on. */
export interface MergeNode extends BaseNode {
  readonly kind: "merge";
  readonly inputs: readonly RowNode[];
}

/** What the rows of a table are made of. With neither windows nor keys, each event is a row of its own. */
export interface RowShape {
  readonly windows: Windows | undefined;
  /** The column that places a row in time: its window's start, or else one of the reducer's. A running total has none. */
  readonly timeField: string | undefined;
  readonly keys: readonly Column[];
  readonly reducer: StateReader;
  /** Of rows that are replaced or removed whole: the step that does so. The reducer then has all of their columns. */
  readonly updatedBy?: UpdatingNode;
}

/** `[fromMs, toMs)`. Either end may be infinite. */
export interface Span {
  readonly fromMs: number;
  readonly toMs: number;
}

/** One of the streams that a step with state reads. */
export interface StepInput {
  readonly node: RowNode;
  /** The times of its rows that the step's rows within a span follow from. `endlessMs` stands in for no limit. */
  spanFor(span: Span, endlessMs: number): Span;
}

/** What every step with state declares. */
interface BaseStep extends BaseNode {
  readonly inputs: readonly StepInput[];
  /** What its state depends on. This is stored, and two declarations can share state if they agree in it. */
  readonly definition: string;
  /** The same for each column that has state of its own. Columns may come and go. */
  readonly columnDefinitions?: Readonly<Record<string, string>>;
  /** Whether a late event can leave it with other rows than it would have given had that been on time. */
  readonly decidesOnce?: boolean;
}

/** A step that gives a row for each key, and for each window if it has them. */
export interface AggregateNode extends BaseStep, RowShape {
  readonly kind: "aggregate";
  readonly operator: "window" | "session";
  readonly input: RowNode;
  readonly timeField: string;
  /** The keys, as they are found in the input. */
  readonly keyFields: readonly Column[];
  /** Whether its rows begin with the start and the end of their window. */
  readonly showsWindow: boolean;
  readonly reducer: Reducer;
}

/** An aggregating step that passes on every change to a row at once, and so keeps its closed windows too. */
export interface UpdatingNode extends BaseStep {
  readonly kind: "updating";
  readonly operator: "updating";
  /** What it computes. */
  readonly aggregate: AggregateNode;
  /** The windows that its rows are of, which may be those of a step before it. */
  readonly windows: Windows | undefined;
  /** The column that has the start of those. */
  readonly startColumn: Column | undefined;
  /** The columns that tell its rows apart, if there are such. */
  readonly identity: readonly Column[] | undefined;
}

interface BaseJoin extends BaseStep {
  readonly kind: "join";
  readonly left: RowNode;
  readonly right: RowNode;
  readonly leftKeys: readonly Column[];
  readonly rightKeys: readonly Column[];
  readonly as: string;
  /** Whether a left event stays if it has no match. */
  readonly keepsUnmatched: boolean;
}

/** A step that gives each left event once, with the nearest match at one end of a fixed interval. */
export interface JoinNode extends BaseJoin {
  readonly operator: "join";
  readonly beforeMs: number;
  readonly afterMs: number;
  readonly match: "first" | "last";
  readonly tieBreak: Column | undefined;
}

/** Any other join of two streams. It has to keep every event that may match. */
export interface FullJoinNode extends BaseJoin {
  readonly operator: "full_join";
  /** These are infinite where there is no limit. */
  readonly beforeMs: number;
  readonly afterMs: number;
  /** The left event's field that has the time of its last possible match. */
  readonly until: Column | undefined;
  /** If set, matches are those of the same window. `beforeMs` and `afterMs` then mean nothing. */
  readonly windows: Windows | undefined;
  readonly match: "first" | "last" | "all" | "list";
  readonly ordering: Ordering;
  readonly tieBreak: Column | undefined;
  readonly keepsUnmatchedRight: boolean;
  /** Whether a row has its left event's time, and not the time at which it is complete. */
  readonly hasLeftTime: boolean;
}

/** A step that gives each left event with the right event that was its key's latest at that time. */
export interface TableJoinNode extends BaseJoin {
  readonly operator: "table_join";
}

/** A step that gives each event with aggregates over it and the events of its key before it. */
export interface OverNode extends BaseStep {
  readonly kind: "over";
  readonly operator: "over";
  readonly input: RowNode;
  readonly keys: readonly Column[];
  readonly ordering: Ordering;
  /** At most one of these is finite. */
  readonly rowCount: number;
  readonly periodMs: number;
  readonly reducer: Reducer;
}

/** A step that passes each event on at once, unless one with its key was received shortly before. */
export interface DedupeNode extends BaseStep {
  readonly kind: "dedupe";
  readonly operator: "dedupe";
  readonly input: RowNode;
  readonly keys: readonly Column[];
  readonly withinMs: number;
}

/** One call of a keyed step's function. What it does here stands only if it returns. */
export interface KeyedCall {
  readonly key: readonly Scalar[];
  /** Of the event or the timer. */
  readonly timeMs: number;
  readonly watermarkMs: number;
  state: unknown;
  readonly timersMs: Set<number>;
  readonly rows: Row[];
  /** It is set by `dedupe` for a late event that may be a repeat of one that has been forgotten. */
  isUnjudged?: boolean;
}

/** A step that is given each key's events in order of time, and keeps state and timers for the key. */
export interface KeyedNode extends BaseStep {
  readonly kind: "keyed";
  readonly operator: "keyed";
  readonly input: RowNode;
  readonly keys: readonly Column[];
  readonly initial: unknown;
  /** Whether it passes on some of its events as they are, so that each keeps the order that it came with. */
  readonly passesEventsOn: boolean;
  onEvent(row: Row, call: KeyedCall): void;
  onTimer(call: KeyedCall): void;
}

/** A step with state. Its `operator` names the folder that runs it. */
export type StepNode =
  | AggregateNode
  | UpdatingNode
  | JoinNode
  | FullJoinNode
  | TableJoinNode
  | KeyedNode
  | OverNode
  | DedupeNode;
/** What has tasks of its own. They also run the transforms and merges that follow it. */
export type StageNode = SourceNode | StepNode;
export type StatelessNode = TransformNode | MergeNode;
export type RowNode = StageNode | StatelessNode;

export function isStateless(node: RowNode): node is StatelessNode {
  return node.kind === "transform" || node.kind === "merge";
}

export function inputsOf(node: RowNode): readonly RowNode[] {
  if (node.kind === "source") return [];
  if (node.kind === "transform") return [node.input];
  return node.kind === "merge" ? node.inputs : node.inputs.map((input) => input.node);
}

/** The stages in which a node's rows are made, by name. */
export function stagesOf(node: RowNode): StageNode[] {
  if (!isStateless(node)) return [node];
  return [...new Set(inputsOf(node).flatMap(stagesOf))].sort((a, b) => a.name < b.name ? -1 : 1);
}

/** The `timeField` of what follows a node. A window's row has the time of its last millisecond, which no column holds. */
export function timeFieldAfter(node: RowNode): string {
  return node.kind === "aggregate" || node.kind === "updating" ? "window_time" : node.timeField;
}

/** Whether its rows of one time have an order, which is that in which a keyed step emitted them. */
export function hasOrderedRows(node: RowNode): boolean {
  if (node.kind === "keyed" && !node.passesEventsOn) return true;
  return node.kind === "join"
    ? hasOrderedRows(node.left)
    : node.kind !== "aggregate" && node.kind !== "updating" && inputsOf(node).some(hasOrderedRows);
}

/** Whether it is a `dedupe` by event time, which cannot tell whether a late event is a repeat. */
export function mayMisjudge(node: RowNode): boolean {
  return node.kind === "keyed" && node.passesEventsOn;
}

/** The step whose changes a node's rows follow, if those are never final. */
export function updatingStepOf(node: RowNode): UpdatingNode | undefined {
  return stagesOf(node).find((stage) => stage.kind === "updating");
}

/** Those nodes and all that they follow from, each after its inputs. */
export function withAncestors(nodes: readonly RowNode[], found: Set<RowNode> = new Set()): RowNode[] {
  for (const node of nodes) {
    if (!found.has(node)) withAncestors(inputsOf(node), found);
    found.add(node);
  }
  return [...found];
}
