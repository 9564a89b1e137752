import { TransientError } from "../../../support/errors.ts";

/** A file that is written once, from its beginning to its end. */
export interface StateFile {
  readonly sizeBytes: number;
  append(bytes: Uint8Array): void;
  /** Gives fewer bytes if the file ends sooner. They are valid until the next read. */
  read(atBytes: number, lengthBytes: number): Uint8Array;
  close(): void;
}

/** Where one task keeps its files. A write that the disk refuses throws an `UnavailableError`. */
export interface StateFolder {
  /** For messages. */
  readonly path: string;
  create(name: string): StateFile;
  /** Returns undefined if there is no such file. */
  open(name: string): StateFile | undefined;
  list(): string[];
  /** Puts a file in the place of another, at one stroke. */
  rename(from: string, to: string): void;
  /** A file that is open can still be read afterwards. */
  remove(name: string): void;
}

/** A file does not hold what was written to it. The changelog does, so the task can start again from that. */
export class DamagedFileError extends TransientError {}
