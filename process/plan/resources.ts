/** What the steps of a pipeline may use of the world. It is handed to them when they run. */
import type { Row } from "../api/columns.ts";
import type { Location } from "../api/graph.ts";
import type { LookupTable } from "../api/lookup_table.ts";
import type { Vector } from "../columns/vector.ts";
import type { Rejection } from "../decode/event.ts";
import type { Unframer } from "../decode/framing.ts";

/** Null if the table has no such key, and a rejection if its row does not fit the schema. */
export type Found = Row | null | Rejection;

/** Reads a table's entries for some keys, and leaves out those that it lacks. It waits out an outage. */
export type FetchEntries = (keys: readonly string[], signal: AbortSignal) => Promise<ReadonlyMap<string, Found>>;

export interface Lookup {
  /** Every entry, where the table is held whole. */
  readonly entries: readonly Row[];
  /** Undefined if it has to be fetched. */
  known(key: string): Found | undefined;
  readonly fetch: FetchEntries;
}

export interface Resources {
  readonly unframer: Unframer;
  locate(addresses: Vector): Record<keyof Location, Vector>;
  truncate(address: unknown): string;
  lookupOf(table: LookupTable): Lookup;
}
