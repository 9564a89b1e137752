import { crc32 } from "node:zlib";
import type { LRUCache } from "lru-cache";
import { firstIndexWhere } from "../../../support/arrays.ts";
import { toText } from "../../../support/text.ts";
import { decodeArrays } from "../../columns/encoding.ts";
import { filterHashOf, mayHold } from "./bloom_filter.ts";
import { type Cursor, FilteredCursor, TOMBSTONE } from "./cursor.ts";
import { DamagedFileError, type StateFile } from "./folder.ts";
import { type KeyLayout, lastTimeIn } from "./key_text.ts";
import type { RunDescription, Section } from "./run_writer.ts";

export interface Directory {
  readonly pageKeys: readonly string[];
  /** Within the section. A page ends where the next begins. */
  readonly offsets: Int32Array;
  readonly crcs: Int32Array;
  readonly filter: Uint8Array;
}

/** The directories that were used last, which all of a worker's tasks share. */
export type DirectoryCache = LRUCache<Section, Directory>;

/** Reads a file that `RunWriter` has written. */
export class Run {
  #lastPage: { readonly section: number; readonly page: number; readonly text: string } | undefined;

  constructor(
    readonly description: RunDescription,
    private readonly file: StateFile,
    private readonly layout: KeyLayout,
    private readonly cache: DirectoryCache,
  ) {}

  /** Whether all of its entries have been dropped, or have expired. */
  get isSpent(): boolean {
    const { floorKey, lastKey, times } = this.description;
    return floorKey > lastKey || (times !== undefined && times.fromMs > times.highestMs);
  }

  /** An estimate of the length of the lines that still count. */
  get liveChars(): number {
    const { sections, sizeBytes, chars, deadChars, floorKey, times } = this.description;
    const pastFloor = 1 - sections[Math.max(0, this.#sectionOf(floorKey))].atBytes / sizeBytes;
    const unexpired = times ? (times.highestMs - times.fromMs + 1) / (times.highestMs - times.lowestMs + 1) : 1;
    return (chars - deadChars) * pastFloor * unexpired;
  }

  /** Gives a tombstone like any other value. */
  get(key: string, filterHash: number): string | undefined {
    const { floorKey, lastKey } = this.description;
    if (key < floorKey || key > lastKey || !this.#hasTimeOf(key)) return undefined;
    const section = this.#sectionOf(key);
    if (section < 0 || !mayHold(this.directoryOf(section).filter, filterHash)) return undefined;
    const text = this.textOf(section, this.#pageOf(section, key));
    const at = text.indexOf(`\n${key}\t`);
    return at < 0 ? undefined : text.slice(at + key.length + 2, lineEndIn(text, at + 1));
  }

  /** Over `[fromKey, toKey]`, with the tombstones. With `isOneKey`, those two differ only in the time at their end. */
  cursor(fromKey: string, toKey: string | undefined, isOneKey = false): Cursor | undefined {
    const { floorKey, lastKey, times } = this.description;
    if (floorKey > fromKey) [fromKey, isOneKey] = [floorKey, false];
    if (fromKey > lastKey) return undefined;
    const section = Math.max(0, this.#sectionOf(fromKey));
    if (isOneKey && this.#sectionOf(toKey!) <= section) {
      if (!mayHold(this.directoryOf(section).filter, filterHashOf(fromKey, this.layout))) return undefined;
    }
    const all = new RunCursor(this, section, this.#pageOf(section, fromKey), fromKey, toKey);
    return times && times.fromMs > times.lowestMs ? new FilteredCursor(all, (key) => this.#hasTimeOf(key)) : all;
  }

  directoryOf(index: number): Directory {
    const section = this.description.sections[index];
    let directory = this.cache.get(section);
    if (!directory) {
      const bytes = this.#read(section.directoryAtBytes, section.directoryBytes, section.directoryCrc).slice();
      const [pageKeys, offsets, crcs, filter] = decodeArrays(bytes).arrays;
      directory = { pageKeys, offsets, crcs, filter } as Directory;
      this.cache.set(section, directory, { size: 2 * bytes.length });
    }
    return directory;
  }

  textOf(section: number, page: number): string {
    if (this.#lastPage?.section === section && this.#lastPage.page === page) return this.#lastPage.text;
    const { offsets, crcs } = this.directoryOf(section);
    const atBytes = this.description.sections[section].atBytes + offsets[page];
    const text = toText(this.#read(atBytes, offsets[page + 1] - offsets[page], crcs[page] >>> 0));
    this.#lastPage = { section, page, text };
    return text;
  }

  close(): void {
    for (const section of this.description.sections) this.cache.delete(section);
    this.file.close();
  }

  #hasTimeOf(key: string): boolean {
    const { times } = this.description;
    if (!times) return true;
    const timeMs = lastTimeIn(key, this.layout)!;
    return timeMs >= times.fromMs && timeMs <= times.highestMs;
  }

  /** Returns -1 for a key before the first. */
  #sectionOf(key: string): number {
    const { sections } = this.description;
    return firstIndexWhere(sections.length, (index) => sections[index].fromKey > key) - 1;
  }

  #pageOf(section: number, key: string): number {
    const { pageKeys } = this.directoryOf(section);
    return Math.max(0, firstIndexWhere(pageKeys.length, (index) => pageKeys[index] > key) - 1);
  }

  #read(atBytes: number, lengthBytes: number, crc: number): Uint8Array {
    const bytes = this.file.read(atBytes, lengthBytes);
    if (bytes.length === lengthBytes && crc32(bytes) === crc) return bytes;
    throw new DamagedFileError(`the file ${this.description.name} fails its checksum`);
  }
}

class RunCursor implements Cursor {
  key: string | undefined;
  value = TOMBSTONE;
  #text: string;
  /** The line break in front of the next entry. */
  #at = 0;

  constructor(
    private readonly run: Run,
    private section: number,
    private page: number,
    fromKey: string,
    private readonly toKey: string | undefined,
  ) {
    this.#text = run.textOf(section, page);
    do this.next(); while (this.key !== undefined && this.key < fromKey);
  }

  next(): void {
    this.key = undefined;
    if (this.#at === this.#text.length && !this.#turnPage()) return;
    const text = this.#text;
    const tabAt = text.indexOf("\t", this.#at);
    const key = text.slice(this.#at + 1, tabAt);
    if (this.toKey !== undefined && key > this.toKey) return;
    this.#at = lineEndIn(text, tabAt);
    this.key = key;
    this.value = text.slice(tabAt + 1, this.#at);
  }

  #turnPage(): boolean {
    const { run } = this;
    if (this.page + 1 < run.directoryOf(this.section).pageKeys.length) this.page++;
    else if (this.section + 1 < run.description.sections.length) {
      this.section++;
      this.page = 0;
    } else return false;
    this.#text = run.textOf(this.section, this.page);
    this.#at = 0;
    return true;
  }
}

function lineEndIn(text: string, from: number): number {
  const end = text.indexOf("\n", from);
  return end < 0 ? text.length : end;
}
