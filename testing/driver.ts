import { decodeMessage, type Message, type NewRecord, recordsOf } from "../log/mod.ts";
import { checkDurationMs } from "../process/api/checks.ts";
import type { Row } from "../process/api/columns.ts";
import type { LookupTable } from "../process/api/lookup_table.ts";
import { type Pipeline, settingsOf } from "../process/api/pipeline.ts";
import { checkSchema, Rejection } from "../process/decode/event.ts";
import { decodeChanges, rowChangesOf } from "../process/formats/change_blocks.ts";
import { readDeadLetter } from "../process/formats/dead_letter.ts";
import { fileColumnFor } from "../process/formats/file_columns.ts";
import { type RowsMessage, unpackInto } from "../process/formats/parquet_rows.ts";
import {
  type ChangesMessage,
  coalesceChanges,
  presentStoredRow,
  sortedValues,
  visibleColumns,
} from "../process/formats/row_change.ts";
import { settledRows } from "../process/formats/settled_rows.ts";
import { type Plan, planOf } from "../process/plan/plan.ts";
import { lookupIn } from "../runtime/files/lookup_files.ts";
import { resourcesOf } from "../runtime/resources.ts";
import { DEFINITIONS } from "../runtime/settings/setting_definitions.ts";
import type { Duration } from "../support/duration.ts";
import { quote, UserError } from "../support/errors.ts";
import { parseExactJson, toExactJson } from "../support/exact_json.ts";
import type { Integer } from "../support/integers.ts";
import { toBytes, toText } from "../support/text.ts";
import { parseTimeMs, TIME_FORM } from "../support/time.ts";
import { MemoryLog } from "./memory_log.ts";
import { MemoryWorker } from "./worker.ts";

const TIME_SETTINGS = {
  quietMs: checkDurationMs("the quiet period", DEFINITIONS.quietMs.fallback),
  idleMs: checkDurationMs("the idle period", DEFINITIONS.idleMs.fallback),
};

export interface TestDriverOptions {
  /** Of every topic. By default 1. */
  readonly partitions?: number;
  /** Where the wall clock begins. By default, the real time. */
  readonly now?: string | Date;
  /** The text of the pipeline's own settings. The environment is not read. */
  readonly settings?: Readonly<Record<string, string>>;
  /** The rows of lookup tables, by name. One that is left out is read from its file, or else is empty. */
  readonly lookups?: Readonly<Record<string, readonly object[]>>;
}

/** Starts a pipeline in memory. */
export async function testDriver(pipeline: Pipeline, options: TestDriverOptions = {}): Promise<TestDriver> {
  const driver = new TestDriver(pipeline, options);
  await driver.restart();
  return driver;
}

/** Each call returns when all that follows from it has happened. Outputs have their times in ISO 8601. */
export class TestDriver {
  readonly #options: TestDriverOptions;
  readonly #log: MemoryLog;
  #plan: Plan;
  #worker: MemoryWorker | undefined;
  #nowMs: number;

  /** @internal */
  constructor(pipeline: Pipeline, options: TestDriverOptions) {
    const { partitions = 1, now = new Date() } = options;
    if (!Number.isInteger(partitions) || partitions < 1) {
      throw new UserError(`Cannot have ${quote(partitions)} partitions.`);
    }
    if (parseTimeMs(now) === undefined) throw new UserError(`Cannot use ${quote(now)} as now: expected ${TIME_FORM}.`);
    this.#options = options;
    this.#nowMs = parseTimeMs(now)!;
    this.#log = new MemoryLog(partitions, () => this.#nowMs);
    this.#plan = this.#planOf(pipeline);
  }

  /** Writes events to a source's topic, as JSON. One that is text is written as it is. */
  async push(source: string, events: readonly unknown[], options: { readonly partition?: number } = {}): Promise<void> {
    if (!Array.isArray(events)) throw new UserError(`Cannot push ${quote(events)}: expected a list of events.`);
    await this.#append(source, events.map((event) => ({ value: bytesOf(event) })), options);
  }

  /** Writes a record with that key and no value, at the driver's time. It deletes from a table that is joined. */
  async pushTombstone(source: string, key: unknown, options: { readonly partition?: number } = {}): Promise<void> {
    await this.#append(source, [{ key: bytesOf(key), value: new Uint8Array(), isTombstone: true }], options);
  }

  /** Moves the wall clock. After 10 s with no event a partition follows the others, and after 10 minutes event time runs on. */
  async advance(duration: Duration): Promise<void> {
    this.#nowMs += checkDurationMs("a time to advance by", duration);
    await this.#worker?.settle(this.#nowMs, TIME_SETTINGS);
  }

  /** Throws away all that is in memory. Events that are pushed meanwhile wait in the log. */
  crash(): void {
    this.#worker = undefined;
  }

  /** Restores from the log and catches up, with another version of the pipeline if one is given. */
  async restart(pipeline?: Pipeline): Promise<void> {
    this.crash();
    const plan = pipeline ? this.#planOf(pipeline) : this.#plan;
    const { lookups = {} } = this.#options;
    for (const name of Object.keys(lookups)) named("lookup table", plan.lookupTables, name);
    const lookupOf = (table: LookupTable) =>
      lookups[table.name] || !table.file ? lookupIn(entriesOf(table, lookups[table.name] ?? [])) : undefined;
    this.#worker = await MemoryWorker.restore(
      this.#log,
      plan,
      await resourcesOf({ geoipDatabase: undefined }, [plan], lookupOf),
    );
    this.#plan = plan;
    await this.#worker.settle(this.#nowMs, TIME_SETTINGS);
  }

  /** Its rows now, open ones too, sorted by window and key. */
  table(name: string): Row[] {
    const { shape, changesTopic } = named("table", this.#plan.tables, name);
    const sent = this.#messagesIn<ChangesMessage>(changesTopic).flatMap(({ entries }) => {
      const { changes, closed } = decodeChanges(shape, entries);
      return closed ? rowChangesOf(shape, closed) : changes;
    });
    const changes = coalesceChanges(shape, sent).filter(([kind]) => kind !== "drop");
    return sortedValues(shape, settledRows(shape, changes)).map((values) =>
      presentStoredRow(visibleColumns(shape), values)
    );
  }

  /** A result topic's records, partition after partition. */
  topic(name: string): Row[] {
    const { columns } = named("topic", this.#plan.topics, name);
    return this.#valuesIn(name).map((value) => {
      const row = parseExactJson(toText(value)) as Row;
      for (const { name, type, bigints } of columns.filter(({ name }) => row[name] !== null)) {
        if (bigints === "always") row[name] = BigInt(row[name] as Integer);
        else if (type === "double") row[name] = Number(row[name]);
      }
      return row;
    });
  }

  /** The rows that its files would hold. */
  parquet(prefix: string): Row[] {
    const { inputTopic } = named("Parquet prefix", this.#plan.parquets, prefix);
    return this.#messagesIn<RowsMessage>(inputTopic)
      .flatMap((message) => {
        const byColumn = message.columns.map(fileColumnFor);
        unpackInto(byColumn, message);
        return Array.from(
          { length: byColumn[0].length },
          (_, row) => presentStoredRow(message.columns, byColumn.map((column) => column.valueAt(row))),
        );
      });
  }

  /** The rows as a custom sink would be given them. Its `write` is not called. */
  sink(name: string): Row[] {
    const { inputTopic } = named("sink", this.#plan.customSinks, name);
    return this.#messagesIn<Message<object, Row>>(inputTopic).flatMap(({ entries }) => entries);
  }

  /** A source's late events, as they were pushed. */
  late(source: string): Row[] {
    const { lateTopic } = named("source", this.#plan.sources, source);
    return this.#valuesIn(lateTopic).map((value) => parseExactJson(toText(value)) as Row);
  }

  /** Of all sources and steps: why, and the event or row as text. */
  deadLetters(): { readonly reason: string; readonly text: string }[] {
    return this.#plan.sources.flatMap(({ deadTopic }) => this.#valuesIn(deadTopic))
      .map((value) => readDeadLetter(value)!).map(({ reason, text = "" }) => ({ reason, text }));
  }

  async #append(
    source: string,
    records: NewRecord[],
    { partition = 0 }: { readonly partition?: number },
  ): Promise<void> {
    const { partitions = 1 } = this.#options;
    if (!Number.isInteger(partition) || partition < 0 || partition >= partitions) {
      throw new UserError(
        `Cannot push to the partition ${quote(partition)}: the driver has partitions: ${partitions}.`,
      );
    }
    await this.#log.append({ topic: named("source", this.#plan.sources, source).inputTopic, partition, records });
    await this.#worker?.settle(this.#nowMs, TIME_SETTINGS);
  }

  #planOf(pipeline: Pipeline): Plan {
    if (!pipeline?.outputsWith) throw new UserError(`Cannot test ${quote(pipeline)}: expected a pipeline(…).`);
    return planOf(pipeline, { settings: settingsOf(pipeline, (variable) => this.#options.settings?.[variable]) });
  }

  #valuesIn(topic: string): Uint8Array[] {
    return recordsOf(this.#log.batchesIn(topic), 0).map((record) => record.value()!).toArray();
  }

  #messagesIn<M extends Message<object, unknown>>(topic: string): M[] {
    return recordsOf(this.#log.batchesIn(topic), 0).map((record) => decodeMessage<M>(topic, record)).toArray();
  }
}

function bytesOf(value: unknown): Uint8Array {
  return toBytes(typeof value === "string" ? value : toExactJson(value));
}

function named<T extends { readonly name: string }>(what: string, all: readonly T[], name: string): T {
  const found = all.find((one) => one.name === name);
  if (found) return found;
  throw new UserError(
    `There is no ${what} ${quote(name)}: the pipeline has ${all.map((one) => one.name).join(", ") || "none"}.`,
  );
}

function entriesOf(table: LookupTable, rows: readonly object[]): Map<string, Row> {
  return new Map(rows.map((row) => {
    const entry = checkSchema(table, row as Row);
    if (entry instanceof Rejection) throw new UserError(`Cannot use that row of ${table.name}: ${entry.reason}.`);
    return [String(entry[table.key]), entry];
  }));
}
