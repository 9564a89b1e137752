import { UserError } from "../support/errors.ts";
import { type Log, nameOf, type TopicPartition, type Write } from "./log.ts";
import { decodeMessage, encodeJsonMessages, encodeMessages, type Message } from "./messages.ts";
import { type Chunk, readRange } from "./partition_reader.ts";
import { recordsOf } from "./records/cursor.ts";
import type { StoredOffset } from "./resume_offset.ts";
import { PackedEntry, type Stateful, type StatePart } from "./state.ts";

const MAX_SURPLUS_ENTRIES = 1000;
const MAX_SURPLUS_AGE_MS = 60_000;
const SNAPSHOT = "snapshot";

type Entry = readonly [part: string, entry?: unknown, count?: number];
/** A commit's last message has the input offset that the state belongs to. */
type StateMessage = Message<{ readonly input?: StoredOffset }, Entry>;

export interface Restored<S extends Stateful> {
  readonly logic: S;
  /** Undefined if the task has never committed. */
  readonly input: StoredOffset | undefined;
}

export interface PreparedCommit {
  readonly write: Write;
  /** Once this is committed, the records before this offset are of no more use. */
  readonly obsoleteBefore?: number;
}

/**
 * A task's state and input offset, as a snapshot followed by changes. When the changes outgrow the state, a new
 * snapshot is written and what came before it is trimmed. So a restore follows the state's size without waiting for a
 * broker's cleaner, and the offset cannot expire as a consumer group's does.
 */
export class Changelog {
  #entriesInLog = 0;
  #snapshotAtMs: number | undefined;

  constructor(private readonly log: Log, private readonly at: TopicPartition) {}

  /**
   * Restores the parts that `create` gives, and passes over the rest. Whoever goes on to write must have fenced first, or
   * the last owner could commit more.
   */
  async restore<S extends Stateful>(
    create: () => S,
    signal: AbortSignal,
    onProgress?: (logic: S) => void,
  ): Promise<Restored<S>> {
    const { log, at } = this;
    const start = await log.offsetOf(at, "start");
    let logic: S | undefined;
    let input: StoredOffset | undefined;
    for await (const chunk of this.#readFrom(start, signal)) {
      for (const record of recordsOf(chunk.batches, chunk.fromOffset)) {
        const message = decodeMessage<StateMessage>(at.topic, record);
        for (const [part, entry, count = 1] of message.entries) {
          if (part === SNAPSHOT) {
            logic = create();
            this.#entriesInLog = 0;
          } else logic?.state[part]?.restore(entry);
          if (logic) this.#entriesInLog += count;
        }
        if (logic) this.#entriesInLog++;
        input = message.input ?? input;
      }
      if (logic) onProgress?.(logic);
    }
    if (!logic && start > 0) {
      throw new UserError(
        `Cannot restore from ${nameOf(at)}: records were removed from it, by hand or by a retention setting. ` +
          "To begin again from what the source topics hold, delete the pipeline's internal topics and drop its tables.",
      );
    }
    return { logic: logic ?? create(), input };
  }

  /** To the end, which waits out an open transaction, and on to where that transaction ended. */
  async *#readFrom(start: number, signal: AbortSignal): AsyncGenerator<Chunk> {
    const { log, at } = this;
    const end = await log.offsetOf(at, "end");
    yield* readRange(log, at, start, end, signal);
    yield* readRange(log, at, end, await log.offsetOf(at, "stable"), signal);
  }

  /** A write that changes nothing. Committing it shows that nobody has fenced the writer. */
  get emptyWrite(): Write {
    return { ...this.at, records: encodeMessages({}, []) };
  }

  async prepare(logic: Stateful, input: StoredOffset, monotonicMs: number): Promise<PreparedCommit> {
    const parts = Object.entries(logic.state);
    const isFirst = this.#entriesInLog++ === 0;
    const changes: [string, unknown][] = [];
    for (const [name, part] of parts) {
      for (const entry of part.takeChanges()) {
        changes.push([name, entry]);
        this.#entriesInLog += entry instanceof PackedEntry ? entry.count : 1;
      }
    }
    this.#snapshotAtMs ??= monotonicMs;

    const snapshotEntries = parts.reduce((sum, [, part]) => sum + part.size, 2);
    const surplus = this.#entriesInLog - 2 * snapshotEntries;
    const allowed = monotonicMs - this.#snapshotAtMs > MAX_SURPLUS_AGE_MS ? 0 : MAX_SURPLUS_ENTRIES;
    if (!isFirst && surplus <= allowed) {
      return { write: { ...this.at, records: encodeJsonMessages({}, changes.values().map(jsonOf), { input }) } };
    }

    this.#entriesInLog = snapshotEntries;
    this.#snapshotAtMs = monotonicMs;
    const obsoleteBefore = isFirst ? undefined : await this.log.offsetOf(this.at, "end");
    return {
      write: { ...this.at, records: encodeJsonMessages({}, snapshotOf(parts).map(jsonOf), { input }) },
      obsoleteBefore,
    };
  }
}

function* snapshotOf(parts: [string, StatePart][]): Generator<Entry> {
  yield [SNAPSHOT];
  for (const [name, part] of parts) for (const entry of part.snapshot()) yield [name, entry];
}

function jsonOf(stored: Entry): string {
  const [name, entry] = stored;
  return entry instanceof PackedEntry
    ? `[${JSON.stringify(name)},${entry.json},${entry.count}]`
    : JSON.stringify(stored);
}
