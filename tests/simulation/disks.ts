/** The disks of the simulated machines. A machine may get one that another has used, even one that a zombie still writes to. */
import { nameOf } from "../../log/mod.ts";
import { MemoryFolder } from "../../process/state/disk/memory_folder.ts";
import { UnavailableError } from "../../support/errors.ts";

const DISK_COUNT = 3;

export class Disks {
  isFull = false;
  /** Which disk the next machines get. Left out, each gets one at random. */
  nextIndex;
  writtenBytes = 0;
  #all = Array.from({ length: DISK_COUNT }, () => new Map());

  constructor(random) {
    this.random = random;
  }

  /** Gives a machine its `folderOf`. */
  mount() {
    const folders = this.#all[this.nextIndex ?? this.random.between(0, DISK_COUNT - 1)];
    return (changelog) => {
      if (!folders.has(nameOf(changelog))) folders.set(nameOf(changelog), this.#newFolder());
      return folders.get(nameOf(changelog));
    };
  }

  get files() {
    return this.#all.flatMap((folders) => [...folders.values()])
      .flatMap((folder) => [...folder.files].map(([name, content]) => ({ folder, name, content })));
  }

  /** Flips a bit of some file, cuts it short or deletes it. Returns whether there was a file. */
  damage() {
    const { random, files } = this;
    if (files.length === 0) return false;
    const { folder, name, content } = random.pick(files);
    const at = random.between(0, Math.max(0, content.lengthBytes - 1));
    random.pick([() => content.bytes[at] ^= 1, () => content.lengthBytes = at, () => folder.remove(name)])();
    return true;
  }

  #newFolder() {
    const folder = new MemoryFolder();
    const create = folder.create.bind(folder);
    folder.create = (name) => {
      const file = create(name);
      const { append } = file;
      file.append = (bytes) => {
        if (this.isFull) throw new UnavailableError("the disk for state", "No space left on device");
        this.writtenBytes += bytes.length;
        append(bytes);
      };
      return file;
    };
    return folder;
  }
}
