import pLimit from "p-limit";
import type { Log } from "../../log/mod.ts";
import type { FileColumn } from "../../process/formats/file_columns.ts";
import type { ParquetPlan } from "../../process/plan/plan.ts";
import { TransientError } from "../../support/errors.ts";
import { type Runtime, unlessAborted, waitFor } from "../../support/retry.ts";
import type { ObjectStore } from "../stores/object_store.ts";
import { patientStore } from "../stores/patient_store.ts";
import { type DataFile, DeltaTable } from "./delta_table.ts";
import { type OffsetRange, placeOf, readRows, takeHour } from "./range_files.ts";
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

  constructor(private readonly options: LakeOptions) {
    this.#store = patientStore(options.store, options, options.onAvailability);
  }

  get location(): string {
    return this.options.store.location;
  }

  /** Gets the prefix ready. Returns the offset up to which it has a partition's rows. */
  open(
    { name, columns }: ParquetPlan,
    at: Pick<OffsetRange, "topic" | "partition">,
    signal: AbortSignal,
  ): Promise<number> {
    const prepare = () => this.#tableOf(name).prepare(writerOf(at), columns, signal);
    return unlessAborted(waitFor({ ...this.options, signal }, prepare), signal);
  }

  /** Any number of attempts at a range, even at the same time, leave its rows there once. Returns how many this one added. */
  write({ name: prefix }: ParquetPlan, range: OffsetRange, signal: AbortSignal): Promise<number> {
    const work = async () => {
      signal.throwIfAborted();
      const rows = await readRows(this.options.log, range, signal);
      const { columns } = rows;
      const table = this.#tableOf(prefix);
      // Before any upload: another engine may have compacted the files of a range that the table has, and removed them.
      const writtenTo = await table.prepare(writerOf(range), columns, signal);
      if (writtenTo >= range.toOffset) return 0;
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
      await table.add({ writer: writerOf(range), version: range.toOffset, columns, files }, signal);
      return rowCount;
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

function writerOf({ topic, partition }: Pick<OffsetRange, "topic" | "partition">): string {
  return `${topic.name}/${topic.id}/${partition}`;
}
