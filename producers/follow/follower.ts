import { basename, dirname } from "node:path";
import { type ReadOptions, readRecords } from "../../ingest/formats/read_records.ts";
import type { InputRecord, RecordSplitter } from "../../ingest/formats/record.ts";
import { sleep } from "../../support/clock.ts";
import { UserError } from "../../support/errors.ts";
import type { Runtime } from "../../support/retry.ts";
import { concatBytes, toBytes, toText } from "../../support/text.ts";
import type { CollectorClient } from "../collector_client.ts";
import { MAX_EVENTS_A_REQUEST } from "../sender.ts";
import { type PendingRequest, readBookmark, writeBookmark } from "./bookmark.ts";
import { inodeOf, LogFile, type Place } from "./log_file.ts";
import { findRotated } from "./rotations.ts";

const POLL_MS = 100;
/** A server's workers may write to a rotated file for a while after one of them has begun the new one. */
const MIN_QUIET_MS = 60_000;
const MAX_FINISHED = 32;
const MAX_OPEN_FILES = 16;
/** gzip's, and UTF-16's byte-order marks. */
const UNFIT_BEGINNINGS = ["1f8b", "fffe", "feff"];

export interface FollowOptions {
  readonly path: string;
  readonly bookmarkPath: string;
  readonly client: CollectorClient;
  readonly read: ReadOptions;
  onAccepted(count: number): void;
  onRejected(line: number, reason: string): void;
}

/**
 * Sends a log's lines as they are written, each once. A request is stored in the bookmark, with its idempotency key, before
 * it is posted, so whoever comes next posts the very same one.
 */
export class Follower implements Disposable {
  /** Oldest first. */
  #files: LogFile[] = [];
  #finished: readonly Place[] = [];
  #seenAtMs: number;
  #isBookmarkStale = true;

  constructor(private readonly options: FollowOptions, private readonly runtime: Runtime) {
    this.#seenAtMs = runtime.clock.nowMs();
  }

  async run(): Promise<void> {
    const { clock, signal } = this.runtime;
    const bookmark = await readBookmark(this.options.bookmarkPath);
    if (bookmark) {
      [this.#finished, this.#seenAtMs] = [bookmark.finished, bookmark.seenAtMs];
      await this.#recover(bookmark.places);
      await this.#post(bookmark.pending);
    }
    while (!signal.aborted) {
      const lookedAtMs = clock.nowMs();
      await this.#openCurrent();
      if (await this.#sendSome()) continue;
      this.#seenAtMs = lookedAtMs;
      await this.#letGoOfOldest();
      if (this.#isBookmarkStale) await this.#save([]);
      await sleep(clock, POLL_MS, signal);
    }
    await this.#save([]);
  }

  [Symbol.dispose](): void {
    for (const file of this.#files) file[Symbol.dispose]();
  }

  async #recover(places: readonly Place[]): Promise<void> {
    const { bookmarkPath } = this.options;
    const path = await Deno.realPath(this.options.path).catch(() => this.options.path);
    const known = { finished: this.#finished, open: this.#files.map(({ place }) => place) };
    const { files, lost } = await findRotated({
      path,
      scratchDir: dirname(bookmarkPath),
      places,
      ...known,
      seenAtMs: this.#seenAtMs,
    });
    this.#files.push(...files);
    this.#isBookmarkStale = true;
    if (lost === 0) return;
    this.runtime.reporter.say(
      `No copy of what ${path} held before is beside it. If that had unread lines, they are lost.`,
    );
  }

  async #openCurrent(): Promise<void> {
    const { path } = this.options;
    const info = await Deno.stat(path).catch(() => undefined);
    if (info && !info.isFile) throw new UserError(`Cannot follow ${path}: it is no regular file.`);
    const isOpen = (inode: string) => this.#files.some(({ place }) => place.inode === inode);
    if (!info && this.#files.length === 0) {
      this.runtime.reporter.sayOnce(`Waiting for ${path}, which is not there yet.`);
    }
    if (info && isOpen(inodeOf(info))) return;
    // It may have been rotated more than once while a post was waiting.
    if (info && this.#files.length > 0) await this.#recover([]);
    const file = await LogFile.open(path);
    if (file && isOpen(file.place.inode)) file[Symbol.dispose]();
    else if (file) {
      this.#files.push(file);
      this.#isBookmarkStale = true;
    }
  }

  /** Returns false once there is nothing to do. */
  async #sendSome(): Promise<boolean> {
    for (const file of this.#files) {
      const next = await file.peekLines(false);
      // Checked after the read, which a truncation in between would have spoilt.
      if (!await file.holds(file.place) && !await this.#isShortCopy(file)) {
        this.#close(file);
        await this.#recover([file.place]);
        return true;
      }
      if (!next) continue;
      await this.#send(file, next.bytes, next.after);
      return true;
    }
    return false;
  }

  async #isShortCopy(file: LogFile): Promise<boolean> {
    return inodeOf(await Deno.stat(this.options.path).catch(() => file.stat())) !== file.place.inode &&
      (await file.stat()).size < file.place.offset;
  }

  async #letGoOfOldest(): Promise<void> {
    const current = await Deno.stat(this.options.path).catch(() => undefined);
    const oldest = current && this.#files.find(({ place }) => place.inode !== inodeOf(current));
    if (!oldest) return;
    const quietMs = this.runtime.clock.nowMs() - ((await oldest.stat()).mtime?.getTime() ?? 0);
    if (this.#files.length <= MAX_OPEN_FILES && (quietMs < MIN_QUIET_MS || current.size === 0)) return;
    const rest = await oldest.peekLines(true);
    if (rest) return await this.#send(oldest, rest.bytes, rest.after);
    this.#close(oldest);
    this.#finished = [...this.#finished, oldest.place].slice(-MAX_FINISHED);
  }

  #close(file: LogFile): void {
    this.#files = this.#files.filter((other) => other !== file);
    this.#isBookmarkStale = true;
    file[Symbol.dispose]();
  }

  async #send(file: LogFile, bytes: Uint8Array, after: Place): Promise<void> {
    const { records, preamble } = await this.#parse(file.place, bytes);
    for (const { line, problem } of records) if (problem) this.options.onRejected(line, problem);
    const sound = records.filter(({ problem }) => !problem);
    const pending: PendingRequest[] = [];
    while (sound.length > 0) {
      const slice = sound.splice(0, MAX_EVENTS_A_REQUEST);
      pending.push({
        key: crypto.randomUUID(),
        lines: slice.map(({ line }) => line),
        events: slice.map(({ bytes }) => toText(bytes)),
      });
    }
    file.place = { ...after, preamble };
    await this.#save(pending);
    await this.#post(pending);
  }

  /** The lines are read as a file of their own, behind the header that came before them. */
  async #parse(place: Place, bytes: Uint8Array): Promise<{ records: InputRecord[]; preamble: string }> {
    if (place.offset === 0 && UNFIT_BEGINNINGS.includes(bytes.subarray(0, 2).toHex())) {
      throw new UserError(
        `Cannot follow ${basename(this.options.path)}: it is compressed or UTF-16. Send it without --follow.`,
      );
    }
    // A server that writes without O_APPEND leaves a hole when its log is truncated.
    const text = concatBytes([toBytes(place.preamble), bytes.includes(0) ? bytes.filter((byte) => byte !== 0) : bytes]);
    let splitter: RecordSplitter | undefined;
    const batches = await Array.fromAsync(readRecords(ReadableStream.from([text]), {
      ...this.options.read,
      // Only a file's first lines can be a header, however much some later ones look like it.
      mayBeCsv: place.offset === 0 || /^[^#]/.test(place.preamble),
      onFormat: (_, found) => splitter = found,
    }));
    const shift = place.lines - (place.preamble.split("\n").length - 1);
    const records = batches.flat().map((record) => ({ ...record, line: record.line + shift }));
    return { records, preamble: splitter?.preamble ?? place.preamble };
  }

  async #post(pending: readonly PendingRequest[]): Promise<void> {
    const { client, onAccepted, onRejected } = this.options;
    for (const { key, lines, events } of pending) {
      const { accepted, errors } = await client.post(events.map(toBytes), Infinity, key);
      for (const { line, message } of errors) onRejected(lines[line - 1], message);
      onAccepted(accepted);
    }
  }

  async #save(pending: readonly PendingRequest[]): Promise<void> {
    const places = this.#files.map(({ place }) => place);
    await writeBookmark(this.options.bookmarkPath, {
      places,
      finished: this.#finished,
      seenAtMs: this.#seenAtMs,
      pending,
    });
    this.#isBookmarkStale = pending.length > 0;
  }
}
