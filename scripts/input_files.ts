/** What `send` and `batch` share: opening files, their flags, the progress bar and the closing count. */
// @ts-types="@types/cli-progress"
import { existsSync } from "node:fs";
import { dirname, join } from "node:path";
import { SingleBar } from "cli-progress";
import type { Command } from "commander";
import { readRecords } from "../ingest/formats/read_records.ts";
import type { InputRecord } from "../ingest/formats/record.ts";
import { reshape, type Reshaping } from "../ingest/formats/reshape.ts";
import type { Tally } from "../producers/sender.ts";
import { messageOf, quote, UserError } from "../support/errors.ts";
import { unlessAborted } from "../support/retry.ts";
import { counted } from "../support/text.ts";
import { userPath } from "./paths.ts";
import { printable, say } from "./terminal.ts";

const READ_BYTES = 512 * 1024;
const MAX_REJECTIONS_SHOWN = 20;

export interface ReshapeFlags {
  readonly set?: Map<string, string>;
  readonly rename?: Map<string, string>;
}

export function addReshapeOptions(command: Command): Command {
  const pairs = (flag: string, form: string) => (pair: string, earlier?: Map<string, string>) => {
    const at = pair.indexOf("=");
    if (at < 1) throw new UserError(`${flag} must be ${form}, not ${quote(pair)}.`);
    return new Map(earlier).set(pair.slice(0, at), pair.slice(at + 1));
  };
  return command
    .option(
      "--set <field=value>",
      "a value for a field that the file lacks; can be repeated",
      pairs("--set", "FIELD=VALUE"),
    )
    .option("--rename <old=new>", "read a field under another name; can be repeated", pairs("--rename", "OLD=NEW"));
}

/** One pass over some files. Making it checks them all, so that a mistyped last name does not end a run halfway. */
export class InputFiles implements Tally, Disposable {
  readonly #reshaping: Reshaping;
  readonly #bar: SingleBar | undefined;
  /** Held back while the bar is drawn. */
  readonly #complaints: string[] = [];
  readonly #misunderstood: string[] = [];
  #path = "";
  #accepted = 0;
  #rejected = 0;
  #settledAt: string | undefined;

  constructor(paths: readonly string[], flags: ReshapeFlags) {
    this.#reshaping = { renames: flags.rename ?? new Map(), defaults: flags.set ?? new Map() };
    const sizes = paths.map(sizeOf);
    if (!Deno.stderr.isTerminal()) return;
    const totalBytes = sizes.reduce((sum, size) => sum + size, 0);
    const format = totalBytes > 0 ? "{bar} {percentage}%  {events} events" : "{events} events";
    this.#bar = new SingleBar({
      format,
      barCompleteChar: "█",
      barIncompleteChar: "░",
      clearOnComplete: true,
      linewrap: true,
    });
    this.#bar.start(totalBytes > 0 ? totalBytes : Infinity, 0, { events: 0 });
  }

  /** Where the last record that was answered for stands, if there is one. */
  get settledAt(): string | undefined {
    return this.#settledAt;
  }

  /** Each record is a JSON object on one line, or has a `problem`. */
  async *read(path: string, signal?: AbortSignal): AsyncGenerator<InputRecord[]> {
    this.#path = path === "-" ? "standard input" : path;
    const [acceptedBefore, rejectedBefore] = [this.#accepted, this.#rejected];
    try {
      for await (const records of readRecords(this.#chunksOf(path, signal), (name) => readNeighbour(path, name))) {
        yield records.map((record) => reshape(record, this.#reshaping));
      }
    } catch (error) {
      signal?.throwIfAborted();
      throw new UserError(`Cannot read ${this.#path}: ${messageOf(error)}.`);
    }
    if (this.#accepted === acceptedBefore && this.#rejected > rejectedBefore) this.#misunderstood.push(this.#path);
  }

  accept(count: number): void {
    this.#accepted += count;
    this.#bar?.update({ events: this.#accepted.toLocaleString("en-US") });
  }

  reject(record: InputRecord, reason: string): void {
    if (++this.#rejected > MAX_REJECTIONS_SHOWN) return;
    const complaint = printable(`${this.#placeOf(record)}: ${reason}`);
    if (this.#bar) this.#complaints.push(complaint);
    else say(complaint);
  }

  settle(record: InputRecord): void {
    this.#settledAt = this.#placeOf(record);
  }

  /** Throws if there was a file of which nothing could be used. */
  checkUnderstood(): void {
    if (this.#misunderstood.length > 0) throw new UserError(`No usable event in ${this.#misunderstood.join(", ")}.`);
  }

  /** Ends the bar, and says how it went. */
  [Symbol.dispose](): void {
    this.#bar?.stop();
    this.#complaints.forEach(say);
    if (this.#rejected > MAX_REJECTIONS_SHOWN) {
      say(`… and ${counted(this.#rejected - MAX_REJECTIONS_SHOWN, "more rejection")}`);
    }
    say(`${this.#accepted} accepted, ${this.#rejected} rejected`);
  }

  #placeOf({ line, element }: InputRecord): string {
    return `${this.#path}, line ${line}${element === undefined ? "" : `, element ${element}`}`;
  }

  async *#chunksOf(path: string, signal: AbortSignal | undefined): AsyncGenerator<Uint8Array> {
    using file = path === "-" ? undefined : await Deno.open(userPath(path));
    const buffer = new Uint8Array(READ_BYTES);
    // A read of a quiet pipe cannot be called off, only left behind.
    for (let count; (count = await unlessAborted((file ?? Deno.stdin).read(buffer), signal)) !== null;) {
      this.#bar?.increment(count);
      yield buffer.slice(0, count);
    }
  }
}

async function readNeighbour(path: string, name: string): Promise<Uint8Array | undefined> {
  const neighbour = join(dirname(userPath(path)), name);
  return path !== "-" && existsSync(neighbour) ? await Deno.readFile(neighbour) : undefined;
}

/** NaN where it cannot be known. */
function sizeOf(path: string): number {
  if (path === "-") return NaN;
  let info: Deno.FileInfo;
  try {
    info = Deno.statSync(userPath(path));
  } catch (error) {
    const cause = error instanceof Deno.errors.NotFound ? "there is no such file" : messageOf(error);
    throw new UserError(`Cannot read ${path}: ${cause}.`);
  }
  if (info.isDirectory) throw new UserError(`Cannot read ${path}: it is a folder.`);
  return info.isFile ? info.size : NaN;
}
