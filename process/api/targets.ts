import type { Duration } from "../../support/duration.ts";
import { UserError } from "../../support/errors.ts";
import { checkName, checkOptions, checkPeriodMs, checkTopic } from "./checks.ts";
import type { Scalar } from "./columns.ts";
import type { Having } from "./field_types.ts";

/** Where rows go, if they are an `Input`. */
export interface Target<Input = never> {
  /** For the compiler only. */
  readonly types?: (row: Input) => void;
  /** @internal */
  readonly kind: "table" | "topic" | "parquet" | "custom";
  /** @internal */
  readonly name: string;
  /** @internal */
  readonly key?: string;
  /** @internal */
  readonly retentionMs?: number;
  /** @internal */
  readonly isUpdating?: boolean;
  /** @internal */
  readonly views?: Readonly<Record<string, string>>;
  /** @internal */
  readonly write?: CustomSinkOptions<never>["write"];
}

/** What comes with the rows of one call of a sink's `write`. */
export interface SinkContext {
  /** One for each row. It is unique to the row, and the same whenever that is given again. */
  readonly ids: readonly string[];
  /** Aborts when the call has taken too long, or the stage stops. */
  readonly signal: AbortSignal;
  /** Makes a dead letter of the row at that index, once the call has returned. */
  reject(index: number, reason: string): void;
}

export interface CustomSinkOptions<Row> {
  /** Is given up to 1,000 rows. It is called with them again until it returns, within a minute, without throwing. */
  write(rows: readonly Row[], context: SinkContext): void | Promise<unknown>;
}

export interface TableOptions {
  /** Rows are deleted once they are this much older than the table's newest. */
  readonly retention?: Duration;
  /** SQL views to keep beside the table: a query for each name. */
  readonly views?: Readonly<Record<string, string>>;
  /** Has the table show open windows and late events even where further steps come between it and an aggregate. */
  readonly updating?: boolean;
}

/** A Postgres table, created when missing. A window's row shows while it is open, and late events amend it. */
export function postgresTable(name: string, options: TableOptions = {}): Target<unknown> {
  const { retention, views = {}, updating } = checkOptions(name, options, ["retention", "views", "updating"]);
  checkName("a table", name);
  for (const view of Object.keys(views)) checkName("a view", view);
  const retentionMs = retention === undefined ? undefined : checkPeriodMs(`the retention of ${name}`, retention);
  return { kind: "table", name, retentionMs, views, isUpdating: updating };
}

/**
 * A topic, created when missing. It gets each row once, as JSON: a window's when it closes, without late events. `key`
 * is the field that keys the records, which for windows is by default what they are grouped by.
 */
export function topic<Field extends string = never>(
  name: string,
  options: { readonly key?: Field } = {},
): Target<Having<NoInfer<Field>, Scalar>> {
  return { kind: "topic", name: checkTopic(name), key: checkOptions(name, options, ["key"]).key };
}

/** Parquet files under `PREFIX/date=YYYY-MM-DD/hour=HH/`, which are also a Delta table. They get what a topic would. */
export function parquet(prefix: string): Target<unknown> {
  return { kind: "parquet", name: checkName("a Parquet prefix", prefix) };
}

/** A sink of your own, run by `sink`. It gets what a topic would, at least once: after a crash, some rows come again. */
export function customSink<Row>(name: string, { write }: CustomSinkOptions<Row>): Target<Row> {
  checkName("a sink", name);
  if (typeof write !== "function") throw new UserError(`Cannot declare the sink ${name}: "write" must be a function.`);
  return { kind: "custom", name, write };
}
