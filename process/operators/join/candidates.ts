import FlatQueue from "flatqueue";
import type { JoinNode } from "../../api/graph.ts";
import type { DiskMap } from "../../state/disk/disk_map.ts";
import type { DiskState } from "../../state/disk/disk_state.ts";
import { BY_KEY_THEN_LATEST, BY_KEY_THEN_TIME, hashedKey, timeText } from "../../state/disk/key_text.ts";
import { BYTES_AN_EVENT, STORED_BYTES_AN_EVENT } from "../../state/event_queue.ts";
import type { JoinEntry } from "./shuffler.ts";
import { winsTie } from "./tie_break.ts";
import { entriesIn, firstFrom, lastUpTo, type Timeline, withEntry, withoutFirst } from "./timeline.ts";

/** The right events of a join. Of those of one key and millisecond only one can ever be the match, so only that is kept. */
export class Candidates {
  #byKey = new Map<string | null, Timeline<JoinEntry>>();
  #keysByTime = new FlatQueue<string | null>();
  #rowChars = 0;
  /** Each key's events come in the order in which they would be the match. */
  readonly #spilled: DiskMap;

  constructor(private readonly node: JoinNode, disk: DiskState) {
    this.#spilled = disk.map("right", node.match === "first" ? BY_KEY_THEN_TIME : BY_KEY_THEN_LATEST);
  }

  /** Of those in memory. */
  get count(): number {
    return this.#keysByTime.length;
  }

  get sizeBytes(): number {
    return BYTES_AN_EVENT * this.count + this.#rowChars;
  }

  get snapshotBytes(): number {
    return STORED_BYTES_AN_EVENT * this.count + this.#rowChars;
  }

  /** Returns false if a better event of the same key and time is in memory already. */
  add(entry: JoinEntry): boolean {
    const [, key, timeMs, rowJson] = entry;
    const rows = this.#byKey.get(key);
    const next = rows && firstFrom(rows, timeMs);
    const rival = next?.[2] === timeMs ? next : undefined;
    if (rival && !winsTie(this.node, entry, rival)) return false;
    if (!rival) this.#keysByTime.push(key, timeMs);
    this.#byKey.set(key, rows ? withEntry(rows, entry) : [entry]);
    this.#rowChars += rowJson.length - (rival?.[3].length ?? 0);
    return true;
  }

  /** The match among a key's events in `[fromMs, toMs]`. */
  bestWithin(key: string | null, fromMs: number, toMs: number): JoinEntry | undefined {
    const isFirst = this.node.match === "first";
    const rows = this.#byKey.get(key);
    const nearest = rows && (isFirst ? firstFrom(rows, fromMs) : lastUpTo(rows, toMs));
    const inMemory = nearest && nearest[2] >= fromMs && nearest[2] <= toMs ? nearest : undefined;
    if (this.#spilled.isEmpty) return inMemory;

    const prefix = hashedKey(JSON.stringify(key));
    const [bestMs, worstMs] = isFirst ? [fromMs, inMemory?.[2] ?? toMs] : [toMs, inMemory?.[2] ?? fromMs];
    const found = this.#spilled.timesBetween(this.#keyAt(prefix, bestMs), this.#keyAt(prefix, worstMs));
    if (found.key === undefined) return inMemory;
    const onDisk: JoinEntry = JSON.parse(found.value);
    return inMemory?.[2] === onDisk[2] && winsTie(this.node, inMemory, onDisk) ? inMemory : onDisk;
  }

  dropBefore(timeMs: number): void {
    const keys = this.#keysByTime;
    while ((keys.peekValue() ?? Infinity) < timeMs) {
      const key = keys.pop()!;
      const rows = this.#byKey.get(key)!;
      this.#rowChars -= firstFrom(rows, -Infinity)![3].length;
      if (!withoutFirst(rows)) this.#byKey.delete(key);
    }
    this.#spilled.expireBefore(timeMs);
  }

  *inMemory(): Generator<JoinEntry> {
    for (const rows of this.#byKey.values()) yield* entriesIn(rows);
  }

  *spill(): Generator<void> {
    for (const [key, rows] of this.#byKey) {
      const prefix = hashedKey(JSON.stringify(key));
      for (const entry of entriesIn(rows)) {
        const diskKey = this.#keyAt(prefix, entry[2]);
        const rivalJson = this.#spilled.take(diskKey);
        const isBetter = !rivalJson || winsTie(this.node, entry, JSON.parse(rivalJson));
        yield this.#spilled.put(diskKey, isBetter ? JSON.stringify(entry) : rivalJson);
      }
    }
    this.#byKey = new Map();
    this.#keysByTime = new FlatQueue();
    this.#rowChars = 0;
  }

  #keyAt(prefix: string, timeMs: number): string {
    return prefix + timeText(this.#spilled.layout.timeSign! * timeMs);
  }
}
