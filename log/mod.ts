/** The log's interface, and what is built on that interface alone. Nothing here loads an implementation. */
export * from "./log.ts";
export { Block } from "./block.ts";
export { Catalog } from "./catalog.ts";
export { Changelog, type PreparedCommit } from "./changelog.ts";
export type { Bookmark } from "./changelog_records.ts";
export {
  decodeMessage,
  type EncodedEntry,
  encodeMessages,
  envelop,
  holdsBlock,
  type Message,
  SPILLING_FORMAT,
  unpackedBytesOf,
} from "./messages.ts";
export { type Chunk, PartitionReader, readRange } from "./partition_reader.ts";
export { hashOfKeyIn, partitionOfKey, partitionOfKeyIn } from "./partitioner.ts";
export type { DraftBatch, RecordBatch } from "./records/batch.ts";
export { RecordCursor, recordsOf } from "./records/cursor.ts";
export { DraftWriter } from "./records/draft_writer.ts";
export { markIn, MAX_CLOCK_SKEW_MS, MOVED_EPOCH, type Place, readMark } from "./history.ts";
export { type Problem, publishProblem, readProblems } from "./problems.ts";
export { type Gap, type GapPolicy, passGap, resumeOffset, type StoredOffset } from "./resume_offset.ts";
export { stateCell, type Stateful, type StatePart } from "./state.ts";
export { runTaskGroup, type Task } from "./task_group.ts";
export { Trimmer } from "./trimmer.ts";
export type { WatchedTask } from "./task_health.ts";
