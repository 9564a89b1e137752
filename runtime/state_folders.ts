/** The folders in which tasks keep the state that does not fit in memory. */
import fs from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import type { TopicPartition } from "../log/mod.ts";
import { DamagedFileError, type StateFile, type StateFolder } from "../process/state/disk/folder.ts";
import { withRoom } from "../support/arrays.ts";
import { messageOf, UnavailableError } from "../support/errors.ts";

const NOT_ALLOWED = /EACCES|EPERM|EROFS|ENOTDIR|Permission denied|Read-only|Not a directory|Requires write access/;

/** By the task's changelog. Nothing is made before a task first spills. */
export function stateFoldersIn(dataDir: string): (changelog: TopicPartition) => StateFolder {
  return ({ topic, partition }) =>
    orTemporary(new LocalFolder(join(dataDir, "state", `${topic}-${partition}`), "TIDEMARK_DATA_DIR"));
}

/** For a command that needs its files only while it runs. Each is unlinked at once, so not even a kill leaves one behind. */
export function scratchFolder(dataDir?: string): StateFolder {
  if (dataDir === undefined) return unlinking(new LocalFolder(tmpdir(), "TMPDIR"));
  return orTemporary(unlinking(new LocalFolder(join(dataDir, "state"), "TIDEMARK_DATA_DIR")));
}

/** A stage on Kafka needs no data folder for anything else, and in a container it may not be allowed to make one. */
function orTemporary(preferred: StateFolder): StateFolder {
  let folder = preferred;
  return {
    get path() {
      return folder.path;
    },
    create(name) {
      try {
        return folder.create(name);
      } catch (error) {
        if (folder !== preferred || !NOT_ALLOWED.test(messageOf(error))) throw error;
        return (folder = scratchFolder()).create(name);
      }
    },
    open: (name) => folder.open(name),
    list: () => folder.list(),
    rename: (from, to) => folder.rename(from, to),
    remove: (name) => folder.remove(name),
  };
}

function unlinking(folder: StateFolder): StateFolder {
  return {
    path: folder.path,
    create(name) {
      const file = folder.create(name);
      folder.remove(name);
      return file;
    },
    open: () => undefined,
    list: () => [],
    rename() {},
    remove() {},
  };
}

class LocalFolder implements StateFolder {
  /** `setting` is the variable that moves the folder. */
  constructor(readonly path: string, private readonly setting: string) {}

  create(name: string): StateFile {
    return this.#writing(() => {
      fs.mkdirSync(this.path, { recursive: true });
      return this.#fileOf(name, fs.openSync(join(this.path, name), "w+", 0o600));
    });
  }

  open(name: string): StateFile | undefined {
    if (!fs.existsSync(join(this.path, name))) return undefined;
    return reading(name, () => this.#fileOf(name, fs.openSync(join(this.path, name), "r")));
  }

  list(): string[] {
    return fs.existsSync(this.path) ? this.#writing(() => fs.readdirSync(this.path)) : [];
  }

  rename(from: string, to: string): void {
    this.#writing(() => fs.renameSync(join(this.path, from), join(this.path, to)));
  }

  remove(name: string): void {
    try {
      fs.rmSync(join(this.path, name), { recursive: true });
    } catch {
      // A file that stays is in no manifest, and is tried again at the next checkpoint.
    }
  }

  #fileOf(name: string, descriptor: number): StateFile {
    let { size: sizeBytes } = fs.fstatSync(descriptor);
    return {
      get sizeBytes() {
        return sizeBytes;
      },
      append: (bytes) =>
        this.#writing(() => {
          for (let at = 0; at < bytes.length;) {
            at += fs.writeSync(descriptor, bytes, at, bytes.length - at, sizeBytes + at);
          }
          sizeBytes += bytes.length;
        }),
      read: (atBytes, lengthBytes) => reading(name, () => readAt(descriptor, atBytes, lengthBytes)),
      close: () => fs.closeSync(descriptor),
    };
  }

  #writing<T>(work: () => T): T {
    try {
      return work();
    } catch (error) {
      const advice = `Nothing is lost: make room there, or set ${this.setting}`;
      throw new UnavailableError(`the disk for state, in ${this.path}`, `${messageOf(error)}. ${advice}`);
    }
  }
}

let buffer: Uint8Array = new Uint8Array();

function readAt(descriptor: number, atBytes: number, lengthBytes: number): Uint8Array {
  buffer = withRoom(buffer, lengthBytes);
  let length = 0;
  for (let count = 1; count > 0 && length < lengthBytes; length += count) {
    count = fs.readSync(descriptor, buffer, length, lengthBytes - length, atBytes + length);
  }
  return buffer.subarray(0, length);
}

function reading<T>(name: string, work: () => T): T {
  try {
    return work();
  } catch (error) {
    throw new DamagedFileError(`the file ${name} cannot be read: ${messageOf(error)}`);
  }
}
