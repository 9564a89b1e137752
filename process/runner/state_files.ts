import type { Bookmark, Stateful } from "../../log/mod.ts";
import { DiskState } from "../state/disk/disk_state.ts";
import type { StateFolder } from "../state/disk/folder.ts";
import { type Manifest, MANIFEST_NAME, readManifest, runNamesIn, writeManifest } from "../state/disk/manifest.ts";
import { RunFiles } from "../state/disk/run_files.ts";
import type { StateBudget } from "../state/state_budget.ts";

/** One task's folder: the runs that it uses now, and those of its last checkpoint, from which its next start goes on. */
export class StateFiles implements Disposable {
  #disk: DiskState | undefined;
  /** It is true until the folder has been read. */
  #hasManifest = true;
  readonly #runs: RunFiles;

  constructor(private readonly folder: StateFolder, private readonly budget: StateBudget) {
    this.#runs = new RunFiles(folder, budget.cache);
  }

  get path(): string {
    return this.folder.path;
  }

  /** Gives an empty state in the place of the last one. */
  newDisk(): DiskState {
    this.#disk?.[Symbol.dispose]();
    return this.#disk = new DiskState(this.#runs, this.budget.pieceBytes);
  }

  /** Also deletes what a task that was killed has left. */
  readCheckpoint(): Manifest | undefined {
    const manifest = readManifest(this.folder);
    this.#keep(manifest);
    return manifest;
  }

  /** The logic must have been spilled just now, and must be as it was at the bookmark. */
  writeCheckpoint({ state }: Stateful, bookmark: Bookmark): void {
    const disk = this.#disk!;
    const inMemory = Object.entries(state).filter(([, part]) => part !== disk);
    const parts = Object.fromEntries(inMemory.map(([name, part]) => [name, [...part.snapshot()]]));
    const manifest = { bookmark, disk: disk.describe(), parts };
    writeManifest(this.folder, manifest);
    this.#keep(manifest);
  }

  forgetCheckpoint(): void {
    if (!this.#hasManifest) return;
    this.#hasManifest = false;
    const inUse = this.#runs.openNames;
    for (const name of [MANIFEST_NAME, ...this.#runs.keptNames]) if (!inUse.has(name)) this.folder.remove(name);
    this.#runs.keptNames = new Set();
  }

  [Symbol.dispose](): void {
    this.#disk?.[Symbol.dispose]();
  }

  #keep(manifest: Manifest | undefined): void {
    this.#hasManifest = manifest !== undefined;
    const kept = this.#runs.keptNames = runNamesIn(manifest?.disk ?? {});
    for (const name of this.folder.list()) if (name !== MANIFEST_NAME && !kept.has(name)) this.folder.remove(name);
  }
}
