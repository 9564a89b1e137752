import { existsSync } from "node:fs";
import { dirname, join } from "node:path";
import { Conformer, type Reshaping } from "../../ingest/formats/conformer.ts";
import type { Detected } from "../../ingest/formats/detect_format.ts";
import { type ReadOptions, readRecords } from "../../ingest/formats/read_records.ts";
import type { InputRecord } from "../../ingest/formats/record.ts";
import { messageOf, quote, UserError } from "../../support/errors.ts";
import { unlessAborted } from "../../support/retry.ts";
import { userPath } from "../system/paths.ts";
import { say } from "../system/terminal.ts";
import type { FileFlags } from "./file_flags.ts";

const READ_BYTES = 512 * 1024;
const MAX_COLUMNS_NAMED = 12;

/** What a file is read for. */
export type Reader = Pick<Reshaping, "fields" | "timeField" | "readsAccessLogs" | "envelope" | "needsWholeRows">;

export function readOptionsOf(reader: Reader, flags: FileFlags): ReadOptions {
  const conformer = new Conformer({ ...flags, ...reader, renames: flags.rename, defaults: flags.set });
  return { conformer, format: flags.logFormat ?? flags.inputFormat };
}

/** A file that a user has named. Making one checks that it is there, so a mistyped last name does not end a run halfway. */
export class InputFile {
  /** For messages. */
  readonly name: string;
  /** NaN where it cannot be known. */
  readonly sizeBytes: number = NaN;
  readonly #isStandardInput: boolean;
  readonly #options: ReadOptions;
  #detected: Detected | undefined;

  constructor(private readonly path: string, reader: Reader, flags: FileFlags) {
    this.#isStandardInput = isStandardInput(path);
    this.name = this.#isStandardInput ? "standard input" : path;
    this.#options = readOptionsOf(reader, flags);
    if (!this.#isStandardInput) this.sizeBytes = sizeOf(path);
  }

  /** The fields that a CSV file has columns for, once reading has begun. */
  get columns(): string[] | undefined {
    const names = this.#detected?.format === "csv" ? this.#detected.header?.names : undefined;
    return names && this.#options.conformer.fieldNamesFor(names);
  }

  get untimedCount(): number {
    return this.#options.conformer.untimedCount;
  }

  get unusedRenames(): string[] {
    return this.#options.conformer.unusedRenames;
  }

  /** So its one line may as well be prose. */
  get hasOnlyUnknownHeader(): boolean {
    return this.#detected?.format === "csv" && this.#detected.header?.knownCount === 0;
  }

  /** For when nothing in it could be used. */
  get diagnosis(): string {
    const { format, header } = this.#detected ?? {};
    if (typeof this.#options.format === "function") return "Check --log-format.";
    if (format === undefined) {
      return "It is not JSON, CSV with a header, or a known access log: --log-format describes another.";
    }
    const names = header?.names.slice(0, MAX_COLUMNS_NAMED).map((name) => quote(name)).join(", ");
    return `It was read as ${format === "csv" ? `CSV with the columns ${names}` : format}. ` +
      "--rename and --set give it the fields that are needed, and --input-format reads it as something else.";
  }

  /** Each record is a JSON object on one line, or has a `problem`. */
  async *read(signal?: AbortSignal, onBytes?: (count: number) => void): AsyncGenerator<InputRecord[]> {
    try {
      yield* readRecords(this.#chunks(signal, onBytes), {
        ...this.#options,
        readNeighbour: (name) => this.#readNeighbour(name),
        onFormat: (detected) => this.#detected = detected,
      });
    } catch (error) {
      signal?.throwIfAborted();
      throw new UserError(`Cannot read ${this.name}: ${messageOf(error)}.`);
    }
  }

  async *#chunks(signal?: AbortSignal, onBytes?: (count: number) => void): AsyncGenerator<Uint8Array> {
    using file = this.#isStandardInput ? undefined : await Deno.open(userPath(this.path));
    const buffer = new Uint8Array(READ_BYTES);
    // A read of a quiet pipe cannot be called off, only left behind.
    for (let count; (count = await unlessAborted((file ?? Deno.stdin).read(buffer), signal)) !== null;) {
      onBytes?.(count);
      yield buffer.slice(0, count);
    }
  }

  async #readNeighbour(name: string): Promise<Uint8Array | undefined> {
    const neighbour = join(dirname(userPath(this.path)), name);
    return Number.isFinite(this.sizeBytes) && existsSync(neighbour) ? await Deno.readFile(neighbour) : undefined;
  }
}

function isStandardInput(path: string): boolean {
  return path === "-" || path === "/dev/stdin";
}

/** Throws unless each is a file that is there. */
export function checkFilesExist(paths: readonly string[]): void {
  for (const path of paths) if (!isStandardInput(path)) sizeOf(path);
}

function sizeOf(path: string): number {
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

/** A mistyped name would otherwise leave an optional field empty without a word. */
export function sayUnusedRenames([first, ...others]: readonly InputFile[]): void {
  const unused = first?.unusedRenames.filter((name) => others.every((file) => file.unusedRenames.includes(name))) ?? [];
  if (unused.length > 0) say(`--rename found no field ${unused.map((name) => quote(name)).join(" or ")}.`);
}

export function placeOf(fileName: string, { line, element }: Pick<InputRecord, "line" | "element">): string {
  return `${fileName}, line ${line}${element === undefined ? "" : `, element ${element}`}`;
}
