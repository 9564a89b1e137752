import type { Clock } from "../../support/clock.ts";
import { UnavailableError, UserError } from "../../support/errors.ts";
import type { ExportedLog, ExportedTopic } from "../exported_log.ts";
import { type RecordCursor, recordsOf } from "../records/cursor.ts";
import { Database } from "./database.ts";
import { loadBatches } from "./partitions.ts";

/** Reads the whole of an embedded log, and changes nothing in it. No other process can use the log meanwhile. */
export class EmbeddedExport implements ExportedLog, Disposable {
  readonly description: string;
  readonly topics: readonly ExportedTopic[];
  readonly positions: ExportedLog["positions"];

  private constructor(private readonly database: Database) {
    this.description = database.description;
    this.topics = database.all<Omit<ExportedTopic, "partitions" | "ranges">>("select * from topics order by name")
      .map((topic) => {
        const ranges = database.all<ExportedTopic["ranges"][0]>(
          "select start_offset as start, end_offset as end from partitions where topic = ? order by partition",
          topic.name,
        );
        return { ...topic, partitions: ranges.length, ranges };
      });
    this.positions = database.all("select * from positions where topic in (select name from topics)");
  }

  static async open(path: string, clock: Clock): Promise<EmbeddedExport> {
    const database = await Database.open(path, clock, "alone").catch((error: unknown) => {
      if (!(error instanceof UnavailableError && /locked/.test(error.reason))) throw error;
      throw new UserError(
        `Cannot move ${error.service}: a process is using it. Stop \`start\`, or every stage and the collector, first.`,
      );
    });
    return new EmbeddedExport(database);
  }

  *records(topic: string, partition: number, fromOffset: number): Generator<RecordCursor> {
    for (let fetched; (fetched = loadBatches(this.database, { topic, partition }, fromOffset));) {
      yield* recordsOf(fetched.batches, fromOffset);
      fromOffset = fetched.nextOffset;
    }
  }

  [Symbol.dispose](): void {
    this.database.close();
  }
}
