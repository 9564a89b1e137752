/** What a declaration boils down to: plain nodes that point to their input. */
import type { z } from "zod";
import type { Column, Row } from "./columns.ts";
import type { LookupTable } from "./lookup_table.ts";
import type { Reducer } from "./reducers.ts";
import type { Windows } from "./windows.ts";

export interface Location {
  /** An ISO 3166 code, or the empty string. */
  readonly country: string;
  /** In English, or the empty string. */
  readonly city: string;
}

export interface LookupEntries {
  readonly entries: readonly Row[];
  readonly byKey: ReadonlyMap<string, Row>;
}

/** What steps may use of the world. It is handed to them when they run. */
export interface Resources {
  locate(address: unknown): Location;
  entriesOf(lookupTable: string): LookupEntries;
}

export interface SourceNode {
  readonly kind: "source";
  readonly name: string;
  readonly topic: string;
  readonly schema: z.ZodType<Row>;
  readonly timeField: string;
  /** False when the schema leaves the time as it came, for the engine to read. */
  readonly isTimeParsed: boolean;
  readonly latenessMs: number;
  readonly columns: readonly Column[];
}

/** A step without state. */
export interface TransformNode {
  readonly kind: "transform";
  readonly name: string;
  readonly input: RowNode;
  readonly columns: readonly Column[];
  /** The one that it looks things up in. */
  readonly table?: LookupTable;
  /** Undefined drops the row. */
  apply(row: Row, resources: Resources): Row | undefined;
}

export type RowNode = SourceNode | TransformNode;

/** A step that gives a row for each key, and for each window if it has them. */
export interface StepNode {
  readonly name: string;
  readonly input: RowNode;
  readonly windows: Windows | undefined;
  /** The column that places a row in time: its window's start, or else one of the reducer's. */
  readonly timeColumn: string;
  readonly keys: readonly Column[];
  readonly reducer: Reducer;
}

/** From the source down to `node`. */
export function pathTo(node: RowNode): [SourceNode, ...TransformNode[]] {
  return node.kind === "source" ? [node] : [...pathTo(node.input), node];
}
