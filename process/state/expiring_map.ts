import FlatQueue from "flatqueue";
import { SPILLING_FORMAT, type StatePart } from "../../log/mod.ts";
import type { DiskMap } from "./disk/disk_map.ts";
import type { DiskState } from "./disk/disk_state.ts";
import { BY_KEY_THEN_TIME, lastTimeIn, TIME_CHARS, timeText } from "./disk/key_text.ts";

/** The time of an entry that never expires. Unlike Infinity it survives JSON. */
export const NEVER_MS = Number.MAX_SAFE_INTEGER;

const BYTES_AN_ENTRY = 160;
const STORED_BYTES_AN_ENTRY = 30;
const BYTES_A_QUEUED_KEY = 40;

/** An entry that has no JSON has been deleted. */
type Entry = readonly [key: string, json: string | null, timeMs: number];

/**
 * JSON values in memory and on disk, each with a time by which it expires. A key begins with a step's hashed key, which
 * picks the task that owns the entry. An entry on disk comes back to memory when it is used.
 */
export class ExpiringMap implements StatePart<Entry> {
  readonly format = SPILLING_FORMAT;
  /** The size of the changes that it has yet to give. */
  changedBytes = 0;
  #entries = new Map<string, Entry>();
  /** A key whose time has moved on since it was queued is queued again when it comes up. */
  #keysByTime = new FlatQueue<string>();
  #chars = 0;
  readonly #changed = new Map<string, Entry>();
  readonly #spilled: DiskMap;

  constructor(disk: DiskState, name: string) {
    this.#spilled = disk.map(name, BY_KEY_THEN_TIME);
  }

  get sizeBytes(): number {
    return BYTES_AN_ENTRY * this.#entries.size + BYTES_A_QUEUED_KEY * this.#keysByTime.length + this.#chars;
  }

  get snapshotBytes(): number {
    return STORED_BYTES_AN_ENTRY * this.#entries.size + this.#chars;
  }

  get(key: string): string | undefined {
    return this.#find(key)?.[1] ?? undefined;
  }

  /** With null it deletes the entry. */
  set(key: string, json: string | null, timeMs: number = NEVER_MS): void {
    const entry: Entry = [key, json, timeMs];
    this.restore(entry);
    this.changedBytes += charsOf(entry) - charsOf(this.#changed.get(key));
    this.#changed.set(key, entry);
  }

  /** This is not among its changes, so its owner must do the same when it restores. */
  expireBefore(timeMs: number): void {
    const keys = this.#keysByTime;
    while ((keys.peekValue() ?? Infinity) < timeMs) {
      const entry = this.#entries.get(keys.pop()!);
      if (entry && entry[2] < timeMs) this.#replace(entry, [entry[0], null, timeMs]);
      else if (entry && entry[2] < NEVER_MS) keys.push(entry[0], entry[2]);
    }
    this.#spilled.expireBefore(Math.min(timeMs, NEVER_MS));
  }

  /** Walks through those that are on disk. Nothing may use the map meanwhile. */
  *onDisk(): Generator<Entry> {
    for (const all = this.#spilled.cursor(); all.key !== undefined; all.next()) {
      yield [all.key.slice(0, -TIME_CHARS - 1), all.value, lastTimeIn(all.key, BY_KEY_THEN_TIME)!];
    }
  }

  *spill(): Generator<void> {
    for (const prefix of this.#entries.keys().map(prefixOf).toArray().sort()) {
      const [, json, timeMs] = this.#entries.get(prefix.slice(0, -1))!;
      yield this.#spilled.put(prefix + timeText(timeMs), json!);
    }
    this.#entries = new Map();
    this.#keysByTime = new FlatQueue();
    this.#chars = 0;
  }

  snapshot(): Iterable<Entry> {
    return this.#entries.values();
  }

  takeChanges(): Entry[] {
    const changes = [...this.#changed.values()];
    this.#changed.clear();
    this.changedBytes = 0;
    return changes;
  }

  restore(entry: Entry): void {
    this.#replace(this.#find(entry[0]), entry);
  }

  #find(key: string): Entry | undefined {
    const spilled = this.#spilled;
    const inMemory = this.#entries.get(key);
    if (inMemory || spilled.isEmpty) return inMemory;
    const found = spilled.timesBetween(prefixOf(key) + timeText(-NEVER_MS), prefixOf(key) + timeText(NEVER_MS)).key;
    if (found === undefined) return undefined;
    const entry: Entry = [key, spilled.take(found)!, lastTimeIn(found, BY_KEY_THEN_TIME)!];
    this.#replace(undefined, entry);
    return entry;
  }

  #replace(before: Entry | undefined, entry: Entry): void {
    const [key, json, timeMs] = entry;
    this.#chars += (json === null ? 0 : charsOf(entry)) - charsOf(before);
    if (json === null) return void this.#entries.delete(key);
    this.#entries.set(key, entry);
    if (timeMs < (before?.[2] ?? NEVER_MS)) this.#keysByTime.push(key, timeMs);
  }
}

/** The space keeps the times of one key apart from a longer key that begins the same. */
function prefixOf(key: string): string {
  return `${key} `;
}

function charsOf(entry: Entry | undefined): number {
  return entry ? entry[0].length + (entry[1]?.length ?? 0) : 0;
}
