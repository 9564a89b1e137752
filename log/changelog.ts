import { PermanentError } from "../support/errors.ts";
import { toTypedJson } from "../support/exact_json.ts";
import { Block } from "./block.ts";
import { type Log, nameOf, type NewRecord, type TopicPartition, type Write } from "./log.ts";
import {
  decodeMessage,
  type EncodedEntry,
  encodeMessages,
  envelop,
  type Message,
  unpackedBytesOf,
} from "./messages.ts";
import { type Chunk, readRange } from "./partition_reader.ts";
import { recordsOf } from "./records/cursor.ts";
import type { StoredOffset } from "./resume_offset.ts";
import type { Stateful } from "./state.ts";

/** The log may be twice the state's size, and for a while this much more, so that a small state is not always rewritten. */
const MAX_SURPLUS_BYTES = 128 * 1024;
const MAX_SURPLUS_AGE_MS = 60_000;
/** A commit's envelope, its batch's header and its transaction's marker. */
const BYTES_A_COMMIT = 300;
const SNAPSHOT = "snapshot";

type Entry = readonly [part: string, entry?: unknown];
/** A commit's last message has the input offset that the state belongs to. One with a block names its part. */
type StateMessage = Message<{ readonly input?: StoredOffset; readonly part?: string }, Entry | Block>;
/** Some entries of one part. */
type Run = readonly [part: string, entries: readonly EncodedEntry[]];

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
  /** Since the last snapshot began, and before compression. */
  #bytesInLog = 0;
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
        for (const stored of message.entries) {
          const [part, entry] = stored instanceof Block ? [message.part!, stored] : stored;
          if (part === SNAPSHOT) {
            logic = create();
            this.#bytesInLog = 0;
          } else logic?.state[part]?.restore(entry);
        }
        if (logic) this.#bytesInLog += unpackedBytesOf(record.value(), message.entries);
        input = message.input ?? input;
      }
      if (logic) onProgress?.(logic);
    }
    if (!logic && start > 0) {
      throw new PermanentError(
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

  /** A state that was changed in a way that its changes do not tell must be stored "as a snapshot". */
  async prepare(
    logic: Stateful,
    input: StoredOffset,
    monotonicMs: number,
    form?: "as a snapshot",
  ): Promise<PreparedCommit> {
    const parts = Object.entries(logic.state);
    const isFirst = this.#bytesInLog === 0;
    const changes = parts.map(([name, part]) => runOf(name, part.takeChanges()));
    this.#bytesInLog += BYTES_A_COMMIT;
    for (const entry of changes.flatMap(([, entries]) => entries)) {
      this.#bytesInLog += entry instanceof Block ? entry.sizeBytes : entry.length;
    }
    this.#snapshotAtMs ??= monotonicMs;

    const snapshotBytes = parts.reduce((sum, [, part]) => sum + part.snapshotBytes, BYTES_A_COMMIT);
    const allowedBytes = monotonicMs - this.#snapshotAtMs > MAX_SURPLUS_AGE_MS ? 0 : MAX_SURPLUS_BYTES;
    if (!isFirst && !form && this.#bytesInLog <= 2 * snapshotBytes + allowedBytes) {
      return { write: { ...this.at, records: recordsFor(changes, input) } };
    }

    this.#bytesInLog = snapshotBytes;
    this.#snapshotAtMs = monotonicMs;
    const obsoleteBefore = isFirst ? undefined : await this.log.offsetOf(this.at, "end");
    const snapshot = parts.map(([name, part]) => runOf(name, part.snapshot()));
    const records = recordsFor([[SNAPSHOT, [JSON.stringify([SNAPSHOT])]], ...snapshot], input);
    return { write: { ...this.at, records }, obsoleteBefore };
  }
}

function runOf(part: string, entries: Iterable<unknown>): Run {
  return [part, Array.from(entries, (entry) => entry instanceof Block ? entry : toTypedJson([part, entry]))];
}

function recordsFor(runs: readonly Run[], input: StoredOffset): NewRecord[] {
  const records: NewRecord[][] = [];
  let entriesJson: string[] = [];
  for (const [part, entries] of runs) {
    for (const entry of entries) {
      if (typeof entry === "string") entriesJson.push(entry);
      else {
        if (entriesJson.length > 0) records.push(envelop({}, entriesJson));
        records.push(envelop({ part }, [entry]));
        entriesJson = [];
      }
    }
  }
  return [...records.flat(), ...envelop({}, entriesJson, { input })];
}
