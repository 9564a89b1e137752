import { LRUCache } from "lru-cache";
import { DamagedFileError, type StateFile, type StateFolder } from "./folder.ts";
import type { KeyLayout } from "./key_text.ts";
import { type DirectoryCache, Run } from "./run.ts";
import { type RunDescription, RunWriter } from "./run_writer.ts";

export function newDirectoryCache(maxBytes: number): DirectoryCache {
  return new LRUCache({ maxSize: Math.ceil(maxBytes) });
}

/** Makes, opens and deletes the runs in one folder. */
export class RunFiles {
  /** The files that a manifest names. They stay in the folder after their last use, for the task's next start. */
  keptNames: ReadonlySet<string> = new Set();
  /** Those that are being read. */
  readonly openNames = new Set<string>();

  constructor(private readonly folder: StateFolder, private readonly cache: DirectoryCache) {}

  /** Its name is random, since a zombie may share the folder. */
  begin(layout: KeyLayout): RunWriter {
    const name = `${crypto.randomUUID()}.run`;
    return new RunWriter(name, this.folder.create(name), layout);
  }

  /** Returns undefined for a run with no entry. */
  finish(writer: RunWriter, layout: KeyLayout): Run | undefined {
    const description = writer.finish();
    if (description.chars > 0) return this.#runOf(description, writer.file, layout);
    this.abandon(writer);
  }

  abandon({ file, name }: RunWriter): void {
    file.close();
    this.folder.remove(name);
  }

  open(description: RunDescription, layout: KeyLayout): Run {
    const file = this.folder.open(description.name);
    if (file?.sizeBytes === description.sizeBytes) return this.#runOf(description, file, layout);
    file?.close();
    throw new DamagedFileError(`the file ${description.name} ${file ? "has the wrong size" : "is missing"}`);
  }

  release(run: Run): void {
    const { name } = run.description;
    run.close();
    this.openNames.delete(name);
    if (!this.keptNames.has(name)) this.folder.remove(name);
  }

  #runOf(description: RunDescription, file: StateFile, layout: KeyLayout): Run {
    this.openNames.add(description.name);
    return new Run(description, file, layout, this.cache);
  }
}
