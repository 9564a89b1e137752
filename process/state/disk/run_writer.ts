/**
 * A run is a file of entries in the order of their keys, which never changes once it is written. An entry is a line: a
 * line break, its key, a tab and its value. Lines make up pages, and pages make up sections. A section ends in a directory,
 * which has the first key and the checksum of each page, and a Bloom filter. The run's description has the checksum of each
 * directory. So every byte that is read has been checked, and no file ever needs to be synced.
 */
import { crc32 } from "node:zlib";
import { ByteList } from "../../../support/byte_list.ts";
import { copyOf } from "../../../support/text.ts";
import { encodeArrays } from "../../columns/encoding.ts";
import { filterHashOf, filterOf } from "./bloom_filter.ts";
import { TOMBSTONE } from "./cursor.ts";
import type { StateFile } from "./folder.ts";
import { type KeyLayout, lastTimeIn } from "./key_text.ts";

const PAGE_CHARS = 3000;
const SECTION_BYTES = 256 * 1024;

export interface Section {
  /** It is at most the section's first key, and past every key before that. */
  readonly fromKey: string;
  readonly atBytes: number;
  readonly directoryAtBytes: number;
  readonly directoryBytes: number;
  readonly directoryCrc: number;
}

export interface RunDescription {
  readonly name: string;
  readonly sections: readonly Section[];
  readonly lastKey: string;
  readonly sizeBytes: number;
  /** The length of all lines, and of those that are tombstones or are known to be outdated. */
  readonly chars: number;
  deadChars: number;
  /** The entries before this key have been dropped. */
  floorKey: string;
  /** Only a run whose keys end in a time has these. The entries before `fromMs` have expired. */
  readonly times?: { readonly lowestMs: number; readonly highestMs: number; fromMs: number };
}

export function lineChars(key: string, value: string): number {
  return key.length + value.length + 2;
}

export class RunWriter {
  lastKey = "";
  readonly #sections: Section[] = [];
  readonly #bytes = new ByteList();
  #page = "";
  #pageKeys: string[] = [];
  #filterHashes: number[] = [];
  #chars = 0;
  #deadChars = 0;
  #lowestMs = Infinity;
  #highestMs = -Infinity;

  constructor(readonly name: string, readonly file: StateFile, private readonly layout: KeyLayout) {}

  /** The key must be past `lastKey`. Neither it nor the value may hold a line break, nor the key a tab. */
  add(key: string, value: string): void {
    if (this.#page === "") this.#pageKeys.push(shortestPast(this.lastKey, key));
    this.#page += `\n${key}\t${value}`;
    this.lastKey = key;
    this.#filterHashes.push(filterHashOf(key, this.layout));
    this.#chars += lineChars(key, value);
    if (value === TOMBSTONE) this.#deadChars += lineChars(key, value);
    const timeMs = lastTimeIn(key, this.layout);
    if (timeMs! < this.#lowestMs) this.#lowestMs = timeMs!;
    if (timeMs! > this.#highestMs) this.#highestMs = timeMs!;
    if (this.#page.length >= PAGE_CHARS) this.#closePage();
    if (this.#bytes.lengthBytes >= SECTION_BYTES) this.#closeSection();
  }

  finish(): RunDescription {
    if (this.#page !== "") this.#closePage();
    if (this.#bytes.size > 0) this.#closeSection();
    return {
      name: this.name,
      sections: this.#sections,
      lastKey: this.lastKey,
      sizeBytes: this.file.sizeBytes,
      chars: this.#chars,
      deadChars: this.#deadChars,
      floorKey: "",
      times: this.layout.timeSign && { lowestMs: this.#lowestMs, highestMs: this.#highestMs, fromMs: this.#lowestMs },
    };
  }

  #closePage(): void {
    this.#bytes.writeText(this.#page);
    this.#bytes.close();
    this.#page = "";
  }

  #closeSection(): void {
    const { file } = this;
    const pages = this.#bytes;
    const offsets = pages.offsets.slice(0, pages.size + 1);
    const crcs = offsets.slice(1).map((end, page) => crc32(pages.bytes.subarray(offsets[page], end)));
    const directory = encodeArrays(null, [this.#pageKeys, offsets, crcs, filterOf(this.#filterHashes)]);
    this.#sections.push({
      fromKey: this.#pageKeys[0],
      atBytes: file.sizeBytes,
      directoryAtBytes: file.sizeBytes + pages.lengthBytes,
      directoryBytes: directory.length,
      directoryCrc: crc32(directory),
    });
    pages.writeRange(new ByteList(directory), 0, directory.length);
    file.append(pages.usedBytes);
    pages.clear();
    this.#pageKeys = [];
    this.#filterHashes = [];
  }
}

/** The shortest beginning of `key` that sorts after `previous`. */
function shortestPast(previous: string, key: string): string {
  let length = 0;
  while (length < previous.length && previous[length] === key[length]) length++;
  return copyOf(key.slice(0, length + 1));
}
