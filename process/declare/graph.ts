/** What a declaration boils down to: plain nodes that point to their input. */
import type { z } from "zod";
import type { Aggregate } from "./aggregates.ts";
import type { Column, Row } from "./columns.ts";
import type { Windows } from "./windows.ts";

export interface Location {
  /** An ISO 3166 code, or the empty string. */
  readonly country: string;
  /** In English, or the empty string. */
  readonly city: string;
}

/** What steps may use of the world. It is handed to them when they run. */
export interface Resources {
  locate(address: unknown): Location;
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
  /** Undefined drops the row. */
  apply(row: Row, resources: Resources): Row | undefined;
}

export type RowNode = SourceNode | TransformNode;

export interface WindowNode {
  readonly name: string;
  readonly input: RowNode;
  readonly windows: Windows;
  readonly keys: readonly Column[];
  readonly measures: readonly (Aggregate & { readonly name: string })[];
}

/** From the source down to `node`. */
export function pathTo(node: RowNode): [SourceNode, ...TransformNode[]] {
  return node.kind === "source" ? [node] : [...pathTo(node.input), node];
}
