import { Block, SPILLING_FORMAT, type StatePart } from "../../../log/mod.ts";
import { assert } from "../../../support/assert.ts";
import { toBytes, toText } from "../../../support/text.ts";
import { type Cursor, FilteredCursor, merged } from "./cursor.ts";
import { DiskMap, type MapDescription } from "./disk_map.ts";
import { hashIn, type KeyLayout, lastTimeIn, timeIn } from "./key_text.ts";
import { MemoryFolder } from "./memory_folder.ts";
import { newDirectoryCache, RunFiles } from "./run_files.ts";

export const MAX_PIECE_BYTES = 16 * 1024 * 1024;
const BLOCK_CHARS = 256 * 1024;

export type DiskDescription = Readonly<Record<string, MapDescription>>;

/**
 * The part of one task's state that is on disk: the maps that its operator has asked for. A stored entry is a block of text,
 * which has a map's name and last id as JSON, and then some of its entries as the lines of a run.
 */
export class DiskState implements StatePart<Block>, Disposable {
  readonly format = SPILLING_FORMAT;
  readonly #maps = new Map<string, DiskMap>();

  /** Work that is too large for one commit is done in pieces that take about `pieceBytes` of memory. */
  constructor(private readonly files: RunFiles, readonly pieceBytes: number) {}

  /** For state that is never spilled. */
  static inMemory(): DiskState {
    return new DiskState(new RunFiles(new MemoryFolder(), newDirectoryCache(MAX_PIECE_BYTES)), MAX_PIECE_BYTES);
  }

  get sizeBytes(): number {
    return this.#sum((map) => map.sizeBytes);
  }

  get pendingBytes(): number {
    return this.#sum((map) => map.pendingBytes);
  }

  get snapshotBytes(): number {
    return this.#sum((map) => map.liveChars);
  }

  /** The name is stored. */
  map(name: string, layout: KeyLayout): DiskMap {
    assert(!this.#maps.has(name), "each map on disk has one user");
    const map = new DiskMap(layout, this.files, this.pieceBytes);
    this.#maps.set(name, map);
    return map;
  }

  *compact(): Generator<void> {
    for (const map of this.#maps.values()) yield* map.compact();
  }

  *snapshot(): Generator<Block> {
    for (const [name, map] of this.#maps) yield* this.#blocksOf(name, map.lastId, map.cursor());
  }

  /** Copies the entries of a step's tasks to new states, each to the one that owns its key. It yields as it goes. */
  static *deal(from: readonly DiskState[], to: readonly DiskState[]): Generator<void> {
    for (const [name, { layout }] of from[0].#maps) {
      const sources = from.map((disk) => disk.#maps.get(name)!);
      const targets = to.map((disk) => disk.map(name, layout));
      for (const target of targets) target.lastId = Math.max(...sources.map(({ lastId }) => lastId));
      for (const all = merged(sources.map((map) => map.cursor())); all.key !== undefined; all.next()) {
        yield targets[hashIn(all.key, layout.hashAt) % targets.length].put(all.key, all.value);
      }
    }
  }

  /** Replaces its entries from a time on with those of another state that belong to this task. It yields as it goes. */
  *replaceFrom(
    fromMs: number,
    other: DiskState,
    task: { partition: number; partitions: number },
    onlyMap?: string,
  ): Generator<void> {
    for (const [name, old] of this.#maps.entries().filter(([name]) => name === (onlyMap ?? name))) {
      const { layout } = old;
      const isReplaced = (key: string) => (lastTimeIn(key, layout) ?? timeIn(key)) >= fromMs;
      const isOwn = (key: string) => hashIn(key, layout.hashAt) % task.partitions === task.partition;
      const map = new DiskMap(layout, this.files, this.pieceBytes);
      const all = merged([
        new FilteredCursor(old.cursor(), (key) => !isReplaced(key)),
        new FilteredCursor(other.#maps.get(name)!.cursor(), (key) => isReplaced(key) && isOwn(key)),
      ]);
      for (; all.key !== undefined; all.next()) yield map.put(all.key, all.value);
      old.takeOver(map);
    }
  }

  /** Moving an entry between memory and disk changes nothing that is stored. */
  takeChanges(): Block[] {
    return [];
  }

  restore(block: Block): void {
    const [head, ...lines] = toText(block.content()).split("\n");
    const [name, lastId]: [string, number] = JSON.parse(head);
    const map = this.#maps.get(name)!;
    map.lastId = lastId;
    for (const line of lines) {
      const tabAt = line.indexOf("\t");
      map.put(line.slice(0, tabAt), line.slice(tabAt + 1));
    }
  }

  describe(): DiskDescription {
    return Object.fromEntries(this.#maps.entries().map(([name, map]) => [name, map.describe()]));
  }

  open(description: DiskDescription): void {
    for (const [name, map] of Object.entries(description)) this.#maps.get(name)!.open(map);
  }

  [Symbol.dispose](): void {
    for (const map of this.#maps.values()) map.close();
  }

  *#blocksOf(name: string, lastId: number, entries: Cursor): Generator<Block> {
    const maxChars = Math.min(BLOCK_CHARS, this.pieceBytes);
    while (entries.key !== undefined) {
      let text = JSON.stringify([name, lastId]);
      do {
        text += `\n${entries.key}\t${entries.value}`;
        entries.next();
      } while (entries.key !== undefined && text.length < maxChars);
      yield Block.of(toBytes(text));
    }
  }

  #sum(figureOf: (map: DiskMap) => number): number {
    let sum = 0;
    for (const map of this.#maps.values()) sum += figureOf(map);
    return sum;
  }
}
