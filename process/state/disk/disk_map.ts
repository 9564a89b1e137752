import { filterHashOf } from "./bloom_filter.ts";
import { type Cursor, FilteredCursor, merged, TOMBSTONE } from "./cursor.ts";
import type { KeyLayout } from "./key_text.ts";
import type { Run } from "./run.ts";
import type { RunFiles } from "./run_files.ts";
import { lineChars, type RunDescription, type RunWriter } from "./run_writer.ts";

/** What a pending entry takes in memory beside its text. */
const BYTES_AN_ENTRY = 100;
const ENTRIES_A_PIECE = 2048;

export interface MapDescription {
  readonly lastId: number;
  readonly runs: readonly RunDescription[];
}

/**
 * An ordered map of text on disk, as a log-structured merge tree: changes are written as new runs, and `compact` merges
 * runs so that they stay few. Keys and values hold no control characters, and a value is never empty.
 */
export class DiskMap {
  /** A counter for the callers whose keys must be unique. It is stored with the entries. */
  lastId = 0;
  /** What the changes that are not in a run yet take in memory. */
  pendingBytes = 0;
  /** The oldest comes first. */
  #runs: Run[] = [];
  #pending = new Map<string, string>();
  #hasPendingValues = false;
  /** Entries go straight into this for as long as they come in order. Each `compact` gives them a new chance to. */
  #writer: RunWriter | undefined;
  #isInOrder = true;
  #head: Cursor | undefined;

  constructor(readonly layout: KeyLayout, private readonly files: RunFiles, private readonly maxPendingBytes: number) {}

  /** It may be false for a map whose entries have all been taken. */
  get isEmpty(): boolean {
    return this.#runs.length === 0 && !this.#writer && !this.#hasPendingValues;
  }

  get runCount(): number {
    return this.#runs.length;
  }

  get sizeBytes(): number {
    return this.#runs.reduce((sum, run) => sum + run.description.sizeBytes, this.#writer?.file.sizeBytes ?? 0);
  }

  /** An estimate of the length of its entries. */
  get liveChars(): number {
    return this.#runs.reduce((sum, run) => sum + run.liveChars, this.#writer?.file.sizeBytes ?? 0);
  }

  put(key: string, value: string): void {
    this.#head = undefined;
    this.#noteOrderOf(key);
    if (this.#isInOrder) {
      if (this.#pending.size > 0 && this.#pending.delete(key)) this.pendingBytes -= BYTES_AN_ENTRY + key.length;
      (this.#writer ??= this.files.begin(this.layout)).add(key, value);
    } else {
      this.#hasPendingValues = true;
      this.#note(key, value);
    }
  }

  /** Removes an entry, and returns its value. */
  take(key: string): string | undefined {
    if (this.isEmpty) return undefined;
    this.#noteOrderOf(key);
    const value = this.#pending.get(key) ?? this.#takeFromRuns(key);
    if (!value) return undefined;
    this.#note(key, TOMBSTONE);
    return value;
  }

  /** Over `[fromKey, toKey]`. It is valid until the map changes. */
  cursor(fromKey = "", toKey?: string): Cursor {
    return this.#cursor(fromKey, toKey, false);
  }

  /** As `cursor`, for two keys that differ only in the time at their end. It seldom reads a run that lacks them. */
  timesBetween(fromKey: string, toKey: string): Cursor {
    return this.#cursor(fromKey, toKey, true);
  }

  /** A cursor at the lowest entry, which is only to be looked at. Asking again is cheap. */
  first(): Cursor {
    let head = this.#head ?? this.cursor();
    const isNew = head !== this.#head;
    while (head.key !== undefined && this.#pending.has(head.key)) head.next();
    if (isNew || head.key === undefined) head = this.#dropBeforeCursor(head);
    return this.#head = head;
  }

  /** Removes the lowest entry. */
  shift(): void {
    const head = this.first();
    head.next();
    this.#head = this.#dropBeforeCursor(head);
  }

  dropBefore(key: string): void {
    this.#limitRuns((run) => run.floorKey = key > run.floorKey ? key : run.floorKey);
  }

  /** Removes the entries whose keys end in an earlier time. */
  expireBefore(timeMs: number): void {
    this.#limitRuns(({ times }) => times!.fromMs = Math.max(times!.fromMs, timeMs));
  }

  /** Writes out what is pending, and merges runs if that is due. It yields between pieces of the work. */
  *compact(): Generator<void> {
    this.#flush();
    this.#isInOrder = true;
    const count = this.#countToMerge();
    if (count === 0) return;
    const older = this.#runs.slice(0, -count);
    const runs = this.#runs.slice(-count);
    const all = merged(runs.flatMap((run) => run.cursor("", undefined) ?? []));
    const writer = this.#writer = this.files.begin(this.layout);
    for (let entryCount = 1; all.key !== undefined; all.next()) {
      if (all.value !== TOMBSTONE || older.length > 0) writer.add(all.key, all.value);
      if (entryCount++ % ENTRIES_A_PIECE === 0) yield;
    }
    this.#finishWriter();
    this.#runs.splice(older.length, count);
    for (const run of runs) this.files.release(run);
  }

  describe(): MapDescription {
    this.#flush();
    return { lastId: this.lastId, runs: this.#runs.map(({ description }) => description) };
  }

  open({ lastId, runs }: MapDescription): void {
    this.lastId = lastId;
    for (const run of runs) this.#runs.push(this.files.open(run, this.layout));
  }

  /** Has the entries of another map in place of its own. That map is empty afterwards. */
  takeOver(other: DiskMap): void {
    this.#flush();
    this.close();
    other.#flush();
    this.#runs = other.#runs.splice(0);
  }

  close(): void {
    if (this.#writer) this.files.abandon(this.#writer);
    for (const run of this.#runs.splice(0)) this.files.release(run);
    this.#writer = this.#head = undefined;
  }

  #noteOrderOf(key: string): void {
    if (!this.#writer || key > this.#writer.lastKey) return;
    this.#finishWriter();
    this.#isInOrder = false;
  }

  #takeFromRuns(key: string): string | undefined {
    const filterHash = filterHashOf(key, this.layout);
    for (let index = this.#runs.length - 1; index >= 0; index--) {
      const run = this.#runs[index];
      const value = run.get(key, filterHash);
      if (value) run.description.deadChars += lineChars(key, value);
      if (value !== undefined) return value;
    }
  }

  #cursor(fromKey: string, toKey: string | undefined, isOneKey: boolean): Cursor {
    this.#flushValues();
    const pending = this.#pending;
    const all = merged(this.#runs.flatMap((run) => run.cursor(fromKey, toKey, isOneKey) ?? []));
    return new FilteredCursor(all, (key, value) => value !== TOMBSTONE && (pending.size === 0 || !pending.has(key)));
  }

  /** The cursor has passed the end of each run that this releases, and so stays valid. */
  #dropBeforeCursor(cursor: Cursor): Cursor {
    if (cursor.key !== undefined) this.dropBefore(cursor.key);
    else this.#limitRuns((run) => run.floorKey = `${run.lastKey} `);
    return cursor;
  }

  #limitRuns(limit: (run: RunDescription) => void): void {
    if (this.isEmpty) return;
    this.#flushValues();
    this.#head = undefined;
    for (const run of this.#runs) limit(run.description);
    if (!this.#runs.some((run) => run.isSpent)) return;
    for (const run of this.#runs) if (run.isSpent) this.files.release(run);
    this.#runs = this.#runs.filter((run) => !run.isSpent);
  }

  #note(key: string, value: string): void {
    this.#pending.set(key, value);
    this.pendingBytes += BYTES_AN_ENTRY + key.length + value.length;
    if (this.pendingBytes >= this.maxPendingBytes) this.#flush();
  }

  /** Tombstones alone can stay pending, as a cursor passes over their keys. */
  #flushValues(): void {
    if (this.#hasPendingValues) this.#flush();
    else this.#finishWriter();
  }

  #flush(): void {
    this.#finishWriter();
    const pending = this.#pending;
    if (pending.size > 0 && !this.isEmpty) {
      const writer = this.#writer = this.files.begin(this.layout);
      for (const key of [...pending.keys()].sort()) writer.add(key, pending.get(key)!);
      this.#finishWriter();
    }
    this.#pending = new Map();
    this.#hasPendingValues = false;
    this.pendingBytes = 0;
  }

  #finishWriter(): void {
    if (!this.#writer) return;
    const run = this.files.finish(this.#writer, this.layout);
    if (run) this.#runs.push(run);
    this.#writer = this.#head = undefined;
  }

  /** All runs are merged once half of their bytes are dead. Otherwise a run is merged with the newer ones at twice its size. */
  #countToMerge(): number {
    const sizes = this.#runs.map(({ description }) => description.chars);
    let newerChars = sizes.reduce((sum, chars) => sum + chars, 0);
    if (2 * this.liveChars < newerChars) return sizes.length;
    const first = sizes.findIndex((chars) => 2 * chars <= (newerChars -= chars));
    return first < 0 ? 0 : sizes.length - first;
  }
}
