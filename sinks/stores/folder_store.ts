import { dirname, join } from "node:path";
import { syncFolder, syncPath } from "../../support/durable.ts";
import { messageOf, UnavailableError } from "../../support/errors.ts";
import type { ObjectStore } from "./object_store.ts";

/** Outside every prefix, where no reader looks, and on the same file system. */
const DRAFTS = ".drafts";
const MAX_DRAFT_AGE_MS = 3_600_000;

/** A local folder. A file is written and synced aside, and then linked into place, which fails if the name is taken. */
export class FolderStore implements ObjectStore {
  #hasSweptDrafts = false;

  constructor(readonly location: string) {}

  putIfAbsent(key: string, bytes: Uint8Array): Promise<boolean> {
    return this.#attempt(async () => {
      const [draft, path] = [join(this.location, DRAFTS, crypto.randomUUID()), join(this.location, key)];
      await makeFolder(dirname(draft));
      await makeFolder(dirname(path));
      if (!this.#hasSweptDrafts) await this.#sweepDrafts();
      try {
        await Deno.writeFile(draft, bytes);
        await syncPath(draft);
        const isNew = await Deno.link(draft, path).then(() => true, unless(Deno.errors.AlreadyExists, false));
        // Also for one that exists, whose writer may have died before it got here.
        await syncFolder(dirname(path));
        return isNew;
      } finally {
        await Deno.remove(draft).catch(() => {});
      }
    });
  }

  get(key: string): Promise<Uint8Array<ArrayBuffer> | undefined> {
    return this.#attempt(() => Deno.readFile(join(this.location, key)).catch(unless(Deno.errors.NotFound, undefined)));
  }

  sizeOf(key: string): Promise<number | undefined> {
    return this.#attempt(() =>
      Deno.stat(join(this.location, key)).then(({ size }) => size, unless(Deno.errors.NotFound, undefined))
    );
  }

  async *list(folder: string): AsyncGenerator<string> {
    try {
      for await (const entry of Deno.readDir(join(this.location, folder))) if (entry.isFile) yield entry.name;
    } catch (error) {
      if (!(error instanceof Deno.errors.NotFound)) throw this.#unavailable(error);
    }
  }

  /** Those of processes that were killed. */
  async #sweepDrafts(): Promise<void> {
    this.#hasSweptDrafts = true;
    for await (const name of this.list(DRAFTS)) {
      const path = join(this.location, DRAFTS, name);
      const writtenMs = await Deno.stat(path).then(({ mtime }) => mtime?.getTime(), () => undefined);
      if (writtenMs && Date.now() - writtenMs > MAX_DRAFT_AGE_MS) await Deno.remove(path).catch(() => {});
    }
  }

  #attempt<T>(work: () => Promise<T>): Promise<T> {
    return work().catch((error: unknown) => Promise.reject(this.#unavailable(error)));
  }

  /** A disk that is full or a mount that is gone can be mended while the sink waits. */
  #unavailable(error: unknown): UnavailableError {
    return new UnavailableError(`the folder ${this.location}`, messageOf(error));
  }
}

function unless<T>(expected: new () => Error, value: T): (error: unknown) => T {
  return (error) => {
    if (error instanceof expected) return value;
    throw error;
  };
}

/** A new folder is durable only once its parent has been synced. */
async function makeFolder(path: string): Promise<void> {
  if (await Deno.stat(path).then(() => true, unless(Deno.errors.NotFound, false))) return;
  await makeFolder(dirname(path));
  await Deno.mkdir(path).catch(unless(Deno.errors.AlreadyExists, undefined));
  await syncFolder(dirname(path));
}
