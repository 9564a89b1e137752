import type { Duration } from "../../support/duration.ts";
import { checkName, checkPeriodMs, checkTopic } from "./checks.ts";

/** Where rows go. `Field` is the field of theirs that it names, if any. */
export interface Target<Field extends string = string> {
  /** @internal */
  readonly kind: "table" | "topic" | "parquet";
  /** @internal */
  readonly name: string;
  /** @internal */
  readonly key?: Field;
  /** @internal */
  readonly retentionMs?: number;
  /** @internal */
  readonly views?: Readonly<Record<string, string>>;
}

export interface TableOptions {
  /** Rows are deleted once they are this much older than the table's newest. */
  readonly retention?: Duration;
  /** SQL views to keep beside the table: a query for each name. */
  readonly views?: Readonly<Record<string, string>>;
}

/** A Postgres table, created when missing. A window's row shows while it is open, and late events amend it. */
export function postgresTable(name: string, { retention, views = {} }: TableOptions = {}): Target<never> {
  checkName("a table", name);
  for (const view of Object.keys(views)) checkName("a view", view);
  const retentionMs = retention === undefined ? undefined : checkPeriodMs(`the retention of ${name}`, retention);
  return { kind: "table", name, retentionMs, views };
}

/**
 * A topic, created when missing. It gets each row once, as JSON: a window's when it closes, without late events. `key`
 * is the field that keys the records, which for windows is by default what they are grouped by.
 */
export function topic<Field extends string = never>(
  name: string,
  { key }: { readonly key?: Field } = {},
): Target<Field> {
  return { kind: "topic", name: checkTopic(name), key };
}

/** Parquet files under `PREFIX/date=YYYY-MM-DD/hour=HH/`, which are also a Delta table. They get what a topic would. */
export function parquet(prefix: string): Target<never> {
  return { kind: "parquet", name: checkName("a Parquet prefix", prefix) };
}
