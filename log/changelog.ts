import { ChangelogReader, type Restored, type RestoreOptions } from "./changelog_reader.ts";
import { type Bookmark, SNAPSHOT, type SnapshotCause, StateRecords } from "./changelog_records.ts";
import type { Log, NewRecord, TopicPartition, Write, Writer } from "./log.ts";
import { encodeMessages, SPILLING_FORMAT } from "./messages.ts";
import type { StoredOffset } from "./resume_offset.ts";
import type { Stateful } from "./state.ts";

/** The log may be twice the state's size, and for a while this much more, so that a small state is not always rewritten. */
const MAX_SURPLUS_BYTES = 128 * 1024;
const MAX_SURPLUS_AGE_MS = 60_000;
/** A commit's envelope, its batch's header and its transaction's marker. */
const BYTES_A_COMMIT = 300;

export interface ChangelogOptions {
  /** A larger snapshot takes several commits. Left out, each takes one. */
  readonly maxCommitBytes?: number;
  hasTakenEffect?(rescaling: number): boolean;
}

export interface PreparedCommit {
  readonly write: Write;
  /** Once this is committed, the records before this offset are of no more use. */
  readonly obsoleteBefore?: number;
  /** Whether `commitSnapshot` should follow, since a snapshot is due that is too large for this commit. */
  readonly needsSnapshot?: boolean;
}

export interface SnapshotOptions extends SnapshotCause {
  readonly signal: AbortSignal;
  /** These are committed with the last piece. */
  readonly output?: readonly Write[];
}

/**
 * A task's state and input offset, as a snapshot followed by changes. When the changes outgrow the state, a new
 * snapshot is written and what came before it is trimmed. So a restore follows the state's size without waiting for a
 * broker's cleaner, and the offset cannot expire as a consumer group's does.
 */
export class Changelog {
  /** Since the last snapshot began, and before compression. */
  bytesInLog = 0;
  #snapshotAtMs: number | undefined;

  constructor(
    private readonly log: Log,
    readonly at: TopicPartition,
    private readonly options: ChangelogOptions = {},
  ) {}

  /**
   * Restores the parts that `create` gives, and passes over the rest. Whoever goes on to write must have fenced first, or
   * the last owner could commit more.
   */
  async restore<S extends Stateful>(
    create: () => S,
    signal: AbortSignal,
    options: RestoreOptions<S> = {},
  ): Promise<Restored<S>> {
    const restored = await this.#reader(signal).restore(create, options);
    this.bytesInLog = restored.bytesInLog;
    return restored;
  }

  /** Whether a restore can go on from there. */
  holds(bookmark: Bookmark, signal: AbortSignal): Promise<boolean> {
    return this.#reader(signal).holds(bookmark);
  }

  /** A write that changes nothing. Committing it shows that nobody has fenced the writer. */
  get emptyWrite(): Write {
    return { ...this.at, records: encodeMessages({}, []) };
  }

  async prepare(logic: Stateful, input: StoredOffset, monotonicMs: number): Promise<PreparedCommit> {
    const isFirst = this.bytesInLog === 0;
    const changes = new StateRecords();
    for (const [name, part] of Object.entries(logic.state)) {
      for (const entry of part.takeChanges()) changes.add(name, part, entry);
    }
    this.bytesInLog += BYTES_A_COMMIT + changes.sizeBytes;
    this.#snapshotAtMs ??= monotonicMs;

    const snapshotBytes = snapshotBytesOf(logic);
    const allowedBytes = monotonicMs - this.#snapshotAtMs > MAX_SURPLUS_AGE_MS ? 0 : MAX_SURPLUS_BYTES;
    const isDue = this.bytesInLog > 2 * snapshotBytes + allowedBytes;
    if (isFirst || isDue) this.#snapshotAtMs = monotonicMs;
    const maxBytes = isFirst ? Infinity : this.options.maxCommitBytes ?? Infinity;
    const snapshot = (isFirst || isDue) && snapshotBytes <= maxBytes ? snapshotWithin(maxBytes, logic) : undefined;
    if (!snapshot) return { write: { ...this.at, records: changes.finish({ input }) }, needsSnapshot: isDue };

    this.bytesInLog = snapshotBytes;
    const obsoleteBefore = isFirst ? undefined : await this.log.offsetOf(this.at, "end");
    return { write: { ...this.at, records: snapshot.finish({ input }) }, obsoleteBefore };
  }

  /**
   * Writes a snapshot in as many commits as it needs. The state must not change meanwhile. It returns the offset before
   * which the records are of no more use.
   */
  async commitSnapshot(
    writer: Writer,
    logic: Stateful,
    input: StoredOffset,
    { signal, output = [], isRewrite, rescaling }: SnapshotOptions,
  ): Promise<number> {
    const obsoleteBefore = await this.log.offsetOf(this.at, "end");
    const opening = encodeMessages({ format: SPILLING_FORMAT, opens: { isRewrite, rescaling } }, []);
    const writeOf = (records: NewRecord[]) => ({ ...this.at, records: [...opening.splice(0), ...records] });
    let piece = new StateRecords({ isPiece: true });
    for (const [name, part] of Object.entries(logic.state)) {
      for (const entry of part.snapshot()) {
        piece.add(name, part, entry);
        if (piece.sizeBytes < (this.options.maxCommitBytes ?? Infinity)) continue;
        await writer.commit([writeOf(piece.finish())]);
        signal.throwIfAborted();
        piece = new StateRecords({ isPiece: true });
      }
    }
    await writer.commit([...output, writeOf(piece.finish({ input }))]);
    this.bytesInLog = snapshotBytesOf(logic);
    return obsoleteBefore;
  }

  /** Marks the state as it has been committed so far. */
  async commitBookmark(writer: Writer, input: StoredOffset): Promise<Bookmark> {
    const bookmark = { id: crypto.randomUUID(), offset: await this.log.offsetOf(this.at, "end") };
    await writer.commit([{ ...this.at, records: encodeMessages({ input, bookmarkId: bookmark.id }, []) }]);
    this.bytesInLog += BYTES_A_COMMIT;
    return { ...bookmark, bytesInLog: this.bytesInLog };
  }

  #reader(signal: AbortSignal): ChangelogReader {
    return new ChangelogReader(this.log, this.at, signal, this.options.hasTakenEffect);
  }
}

function snapshotBytesOf({ state }: Stateful): number {
  return Object.values(state).reduce((sum, part) => sum + part.snapshotBytes, BYTES_A_COMMIT);
}

/** Returns undefined if it turns out larger, as an estimate can be far off. */
function snapshotWithin(maxBytes: number, { state }: Stateful): StateRecords | undefined {
  const snapshot = new StateRecords();
  snapshot.add(SNAPSHOT, {}, undefined);
  for (const [name, part] of Object.entries(state)) {
    for (const entry of part.snapshot()) {
      snapshot.add(name, part, entry);
      if (snapshot.sizeBytes > maxBytes) return undefined;
    }
  }
  return snapshot;
}
