import { ByteList } from "../../../support/byte_list.ts";
import type { StateFile, StateFolder } from "./folder.ts";

/** Stands in for a folder where nothing may be written, as in the test driver. */
export class MemoryFolder implements StateFolder {
  readonly path = "memory";
  readonly files = new Map<string, ByteList>();

  create(name: string): StateFile {
    this.files.set(name, new ByteList());
    return this.open(name)!;
  }

  open(name: string): StateFile | undefined {
    const content = this.files.get(name);
    return content && {
      get sizeBytes() {
        return content.lengthBytes;
      },
      append: (bytes) => content.writeRange(new ByteList(bytes), 0, bytes.length),
      read: (atBytes, lengthBytes) => content.usedBytes.subarray(atBytes, atBytes + lengthBytes),
      close() {},
    };
  }

  list(): string[] {
    return [...this.files.keys()];
  }

  rename(from: string, to: string): void {
    const content = this.files.get(from);
    if (content) this.files.set(to, content);
    this.files.delete(from);
  }

  remove(name: string): void {
    this.files.delete(name);
  }
}
