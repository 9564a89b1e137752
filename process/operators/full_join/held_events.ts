import FlatQueue from "flatqueue";
import { parseTypedJson, toTypedJson } from "../../../support/exact_json.ts";
import type { DiskMap } from "../../state/disk/disk_map.ts";
import type { DiskState } from "../../state/disk/disk_state.ts";
import { BY_KEY_THEN_TIME, hashedKey, lastTimeIn, timeText } from "../../state/disk/key_text.ts";
import { BYTES_AN_EVENT, STORED_BYTES_AN_EVENT } from "../../state/event_queue.ts";
import type { JoinEntry } from "../join/shuffler.ts";
import { entriesFrom, entriesIn, firstFrom, type Timeline, withEntry, withoutFirst } from "../join/timeline.ts";

/** The events that one key holds under one millisecond. */
export type Moment = readonly [entries: JoinEntry[], key: string, timeMs: number];

/** The events of one side of a join that may still be matched, by key and time, in memory and on disk. */
export class HeldEvents {
  #byKey = new Map<string, Timeline<Moment>>();
  #keysByTime = new FlatQueue<string>();
  #count = 0;
  #rowChars = 0;
  readonly #spilled: DiskMap;

  /** Unless they `expire`, `dropBefore` does nothing. */
  constructor(disk: DiskState, name: string, private readonly expire: boolean) {
    this.#spilled = disk.map(name, BY_KEY_THEN_TIME);
  }

  get sizeBytes(): number {
    return BYTES_AN_EVENT * this.#count + this.#rowChars;
  }

  get snapshotBytes(): number {
    return STORED_BYTES_AN_EVENT * this.#count + this.#rowChars;
  }

  add(key: string, timeMs: number, entry: JoinEntry): void {
    const moments = this.#byKey.get(key);
    const next = moments && firstFrom(moments, timeMs);
    if (next?.[2] === timeMs) next[0].push(entry);
    else {
      const moment: Moment = [[entry], key, timeMs];
      this.#byKey.set(key, moments ? withEntry(moments, moment) : [moment]);
      if (this.expire) this.#keysByTime.push(key, timeMs);
    }
    this.#count++;
    this.#rowChars += entry[3].length;
  }

  /** Those of `[fromMs, toMs]`, in order of time. Nothing may be added meanwhile. */
  *between(key: string | null, fromMs: number, toMs: number): Generator<Moment> {
    if (key === null) return;
    const moments = this.#byKey.get(key);
    const inMemory = moments && entriesFrom(moments, fromMs);
    let next = inMemory?.next().value;
    if (!this.#spilled.isEmpty && fromMs <= toMs) {
      const prefix = hashedKey(JSON.stringify(key));
      const onDisk = this.#spilled.timesBetween(prefix + timeText(fromMs), prefix + timeText(toMs));
      for (; onDisk.key !== undefined; onDisk.next()) {
        const timeMs = lastTimeIn(onDisk.key, BY_KEY_THEN_TIME)!;
        let entries = parseTypedJson<JoinEntry[]>(onDisk.value);
        for (; next && next[2] <= timeMs; next = inMemory!.next().value) {
          if (next[2] < timeMs) yield next;
          else entries = entries.concat(next[0]);
        }
        yield [entries, key, timeMs];
      }
    }
    for (; next && next[2] <= toMs; next = inMemory!.next().value) yield next;
  }

  dropBefore(timeMs: number): void {
    if (!this.expire) return;
    const keys = this.#keysByTime;
    while ((keys.peekValue() ?? Infinity) < timeMs) {
      const key = keys.pop()!;
      const moments = this.#byKey.get(key)!;
      for (const [, , , rowJson] of firstFrom(moments, -Infinity)![0]) {
        this.#count--;
        this.#rowChars -= rowJson.length;
      }
      if (!withoutFirst(moments)) this.#byKey.delete(key);
    }
    this.#spilled.expireBefore(timeMs);
  }

  *inMemory(): Generator<JoinEntry> {
    for (const moments of this.#byKey.values()) for (const [entries] of entriesIn(moments)) yield* entries;
  }

  *spill(): Generator<void> {
    const keys = new Map(this.#byKey.keys().map((key) => [hashedKey(JSON.stringify(key)), key]));
    for (const prefix of [...keys.keys()].sort()) {
      for (const [entries, , timeMs] of entriesIn(this.#byKey.get(keys.get(prefix)!)!)) {
        const diskKey = prefix + timeText(timeMs);
        const earlier = parseTypedJson<JoinEntry[]>(this.#spilled.take(diskKey) ?? "[]");
        yield this.#spilled.put(diskKey, toTypedJson(earlier.concat(entries)));
      }
    }
    this.#byKey = new Map();
    this.#keysByTime = new FlatQueue();
    this.#count = this.#rowChars = 0;
  }
}
