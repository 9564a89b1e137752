import type { Position, Topic, TopicSpec } from "./log.ts";
import type { RecordCursor } from "./records/cursor.ts";

export interface ExportedTopic extends Topic, Pick<TopicSpec, "kind"> {
  /** By partition, the offsets that it holds. */
  readonly ranges: readonly { readonly start: number; readonly end: number }[];
}

/** All that a log holds, for a move to another. Nothing changes it while it is open. */
export interface ExportedLog {
  readonly description: string;
  readonly topics: readonly ExportedTopic[];
  readonly positions: readonly (Position & { readonly reader: string })[];
  /** From that offset to the partition's end. Each is valid until the next is asked for. */
  records(topic: string, partition: number, fromOffset: number): Generator<RecordCursor>;
}
