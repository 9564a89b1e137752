import { createHash } from "node:crypto";
import { createReadStream, createWriteStream } from "node:fs";
import { pipeline } from "node:stream/promises";
import { createGunzip } from "node:zlib";

const MARK_BYTES = 1024;
const LINE_FEED = 0x0a;
const MAX_READ_BYTES = 512 * 1024;

/** How far a file has been read, and how to know it again after it has been renamed, copied or compressed. */
export interface Place {
  readonly inode: string;
  readonly offset: number;
  readonly lines: number;
  /** Digests of the first and the last bytes before the offset. */
  readonly head: string;
  readonly tail: string;
  readonly preamble: string;
}

export function inodeOf({ dev, ino }: Deno.FileInfo): string {
  return `${dev}:${ino}`;
}

/** An open log. It stays readable whatever happens to its name. */
export class LogFile implements Disposable {
  place: Place;

  private constructor(private readonly file: Deno.FsFile, readonly path: string, inode: string) {
    this.place = { inode, offset: 0, lines: 0, head: digestOf(), tail: digestOf(), preamble: "" };
  }

  /** Undefined if it is not there. A rotated file that has been gzipped is unpacked into `scratchDir`. */
  static async open(path: string, scratchDir?: string): Promise<LogFile | undefined> {
    const draft = scratchDir && path.endsWith(".gz") ? await Deno.makeTempFile({ dir: scratchDir }) : undefined;
    try {
      if (draft) await pipeline(createReadStream(path), createGunzip(), createWriteStream(draft));
      const file = await Deno.open(draft ?? path);
      return new LogFile(file, path, inodeOf(await file.stat()));
    } catch (error) {
      // A zlib error means that it is still being compressed, and then the original is there too.
      if (/^(ENOENT|Z_)/.test((error as { code?: string }).code ?? "")) return undefined;
      throw error;
    } finally {
      if (draft) await Deno.remove(draft);
    }
  }

  stat(): Promise<Deno.FileInfo> {
    return this.file.stat();
  }

  /** Whether it begins as the file of that place did. */
  async beginsAs({ offset, head }: Pick<Place, "offset" | "head">): Promise<boolean> {
    return digestOf(await this.#read(0, Math.min(offset, MARK_BYTES))) === head;
  }

  /** Whether what was read up to that place is still there. Not so after a truncation, even if it has grown again since. */
  async holds(place: Place): Promise<boolean> {
    return await this.beginsAs(place) && await this.#tailAt(place.offset) === place.tail;
  }

  /** The next whole lines, and the place after them. A line that is too long to be an event comes in parts. */
  async peekLines(isFinished: boolean): Promise<{ bytes: Uint8Array; after: Place } | undefined> {
    const { place } = this;
    const read = await this.#read(place.offset, Math.min(MAX_READ_BYTES, (await this.stat()).size - place.offset));
    const length = read.lastIndexOf(LINE_FEED) + 1 || (isFinished || read.length === MAX_READ_BYTES ? read.length : 0);
    if (length === 0) return undefined;
    const [bytes, offset] = [read.subarray(0, length), place.offset + length];
    let lines = place.lines;
    for (let at = -1; (at = bytes.indexOf(LINE_FEED, at + 1)) >= 0;) lines++;
    const head = digestOf(await this.#read(0, Math.min(offset, MARK_BYTES)));
    return { bytes, after: { ...place, offset, lines, head, tail: await this.#tailAt(offset) } };
  }

  [Symbol.dispose](): void {
    this.file.close();
  }

  async #tailAt(offset: number): Promise<string> {
    return digestOf(await this.#read(Math.max(0, offset - MARK_BYTES), Math.min(offset, MARK_BYTES)));
  }

  async #read(offset: number, length: number): Promise<Uint8Array> {
    const bytes = new Uint8Array(Math.max(0, length));
    let filled = 0;
    if (length > 0) await this.file.seek(offset, Deno.SeekMode.Start);
    for (let count; filled < length && (count = await this.file.read(bytes.subarray(filled)));) filled += count;
    return bytes.subarray(0, filled);
  }
}

function digestOf(bytes: Uint8Array = new Uint8Array()): string {
  return createHash("sha256").update(bytes).digest("base64url").slice(0, 22);
}
