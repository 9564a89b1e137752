import pLimit from "p-limit";
import type { Log } from "../../log/mod.ts";
import type { FileColumn } from "../../process/formats/file_columns.ts";
import type { ParquetPlan } from "../../process/plan/plan.ts";
import { TransientError } from "../../support/errors.ts";
import { type Runtime, unlessAborted, waitFor } from "../../support/retry.ts";
import type { ObjectStore } from "../stores/object_store.ts";
import { patientStore } from "../stores/patient_store.ts";
import { type DataFile, DeltaTable, type Written, writtenBy } from "./delta_table.ts";
import { historyOf, type OffsetRange, placeOf, type RangeWriter, readRows, takeHour } from "./range_files.ts";
import { statisticsOf } from "./statistics.ts";

const MAX_UPLOADS_AT_ONCE = 8;

export type EncodeFile = (columns: readonly FileColumn[]) => Promise<Uint8Array<ArrayBuffer>>;

/** The library takes some tens of MB, so it waits for the first file. */
const encodeAsParquet: EncodeFile = async (columns) =>
  (await import("./parquet_writer.ts")).writeFile((await import("./arrow_file.ts")).arrowFileOf(columns));

export interface LakeOptions extends Pick<Runtime, "clock" | "reporter"> {
  readonly log: Log;
  readonly store: ObjectStore;
  readonly encode?: EncodeFile;
  onAvailability(isAvailable: boolean): void;
}

/** Where a process writes its Parquet. It holds one range at a time, whatever the number of tasks. */
export class Lake {
  readonly #tables = new Map<string, DeltaTable>();
  readonly #inTurn = pLimit(1);
  readonly #store: ObjectStore;
  readonly #watchers = new Set<NonNullable<Runtime["onWaiting"]>>();
  #isWaiting = false;

  constructor(private readonly options: LakeOptions) {
    this.#store = patientStore(options.store, options, (isAvailable, error) => {
      options.onAvailability(isAvailable);
      if (error || this.#isWaiting) { for (const onWaiting of this.#watchers) onWaiting(error); }
      this.#isWaiting = !isAvailable;
    });
  }

  get location(): string {
    return this.options.store.location;
  }

  /** Tells a task whenever the store makes it wait, until the result is disposed of. */
  watch({ onWaiting = () => {} }: Runtime): Disposable {
    this.#watchers.add(onWaiting);
    return { [Symbol.dispose]: () => this.#watchers.delete(onWaiting) };
  }

  /** Gets the prefix ready. Returns a lookup of what each writer had added to it by then. */
  async open({ name, columns }: ParquetPlan, signal: AbortSignal): Promise<(writer: RangeWriter) => Written> {
    const prepare = () => this.#tableOf(name).prepare(columns, signal);
    const state = await unlessAborted(waitFor({ ...this.options, signal }, prepare), signal);
    return (writer) => writtenBy(writerOf(writer), state);
  }

  writtenAt(
    { name }: ParquetPlan,
    version: number,
    writer: RangeWriter,
    signal: AbortSignal,
  ): Promise<Written | undefined> {
    return this.#tableOf(name).writtenAt(version, writerOf(writer), signal);
  }

  /**
   * Any number of attempts at a range, even at the same time, leave its rows there once. It fails, and writes nothing, if
   * the table no longer has the writer's rows up to `writtenTo`.
   */
  write({ name: prefix }: ParquetPlan, range: OffsetRange, signal: AbortSignal, writtenTo = 0): Promise<Written> {
    const writer = writerOf(range);
    const work = async () => {
      signal.throwIfAborted();
      const rows = await readRows(this.options.log, range, signal);
      const { columns, storedAtMs } = rows;
      const table = this.#tableOf(prefix);
      // Before any upload: another engine may have compacted the files of a range that the table has, and removed them.
      const before = writtenBy(writer, await table.prepare(columns, signal));
      if (before.offset >= range.toOffset) return before;
      if (before.offset < writtenTo) throw new TransientError(`${prefix}/ in ${this.location} has gone back`);
      let rowCount = 0;
      const files: DataFile[] = [];
      for (const hours = [...rows.hours.keys()].sort((a, b) => a - b); hours.length > 0;) {
        const uploads = hours.splice(0, MAX_UPLOADS_AT_ONCE).map(async (hour) => {
          const gathered = takeHour(rows, hour);
          rowCount += gathered[0].length;
          return await this.#upload(prefix, placeOf(range, hour), gathered, signal);
        });
        await Promise.allSettled(uploads);
        files.push(...await Promise.all(uploads));
      }
      const addition = { writer, version: range.toOffset, rowCount, storedAtMs, columns, files };
      return writtenBy(writer, await table.add(addition, signal));
    };
    return unlessAborted(this.#inTurn(work), signal);
  }

  async #upload(
    prefix: string,
    place: ReturnType<typeof placeOf>,
    columns: readonly FileColumn[],
    signal: AbortSignal,
  ): Promise<DataFile> {
    const key = `${prefix}/${place.path}`;
    const stats = statisticsOf(columns);
    const bytes = await (this.options.encode ?? encodeAsParquet)(columns);
    // A file that exists has the same rows, but another release may have encoded them differently.
    const size = await this.#store.putIfAbsent(key, bytes, signal)
      ? bytes.length
      : await this.#store.sizeOf(key, signal);
    if (size === undefined) throw new TransientError(`${key} was removed while it was being added`);
    return { ...place, size, stats };
  }

  #tableOf(prefix: string): DeltaTable {
    if (!this.#tables.has(prefix)) this.#tables.set(prefix, new DeltaTable(this.#store, prefix, this.options.clock));
    return this.#tables.get(prefix)!;
  }
}

function writerOf(writer: RangeWriter): string {
  return `${writer.topic.name}/${historyOf(writer)}/${writer.partition}`;
}
