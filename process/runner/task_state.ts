import {
  type Bookmark,
  type Changelog,
  type PreparedCommit,
  type StoredOffset,
  Write,
  type Writer,
} from "../../log/mod.ts";
import { type Runtime, workThrough } from "../../support/retry.ts";
import { DiskState } from "../state/disk/disk_state.ts";
import { DamagedFileError, type StateFolder } from "../state/disk/folder.ts";
import type { StateAccount, StateBudget } from "../state/state_budget.ts";
import { StateFiles } from "./state_files.ts";
import type { TaskLogic } from "./task_logic.ts";

export interface TaskStateOptions<S extends TaskLogic> {
  readonly changelog: Changelog;
  readonly budget: StateBudget;
  /** Left out for a task whose state has a bound of its own, and stays in memory. */
  readonly folder?: StateFolder;
  /** For messages: "the step hits_by_referrer of web_traffic". */
  readonly description: string;
  createLogic(disk: DiskState): S;
}

/** A task whose state is mostly on disk makes a checkpoint after this many pieces of changelog, which bounds its next start. */
const MAX_PIECES_SINCE_CHECKPOINT = 2;

/**
 * Keeps one task's state within the worker's budget. The changelog is the truth, and the files are a cache of it. Spilling
 * moves all of the state to disk, so each spill after a commit also serves as a checkpoint.
 */
export class TaskState<S extends TaskLogic> implements Disposable {
  logic!: S;
  readonly account: StateAccount;
  readonly #files: StateFiles | undefined;
  #disk!: DiskState;
  #bytesInLogAtCheckpoint = 0;

  constructor(private readonly options: TaskStateOptions<S>, private readonly runtime: Runtime) {
    const { budget, folder } = options;
    this.account = budget.open(folder !== undefined);
    this.#files = folder && new StateFiles(folder, budget);
  }

  get memoryBytes(): number {
    return Math.round(this.logic.stateBytes + this.#disk.pendingBytes);
  }

  get diskBytes(): number {
    return this.#disk.sizeBytes;
  }

  /** Returns the input offset that the state belongs to, or undefined if the task has never committed. */
  async restore(): Promise<StoredOffset | undefined> {
    const { changelog } = this.options;
    const from = await this.#openCheckpoint();
    const onProgress = async (logic: S) => {
      this.logic = logic;
      await this.stayWithinBudget();
    };
    const { logic, input } = await changelog.restore(() => this.#newLogic(), this.runtime.signal, { from, onProgress });
    this.logic = logic;
    this.#bytesInLogAtCheckpoint = from?.bookmark.bytesInLog ?? 0;
    return input;
  }

  /** Spills if it must, with no checkpoint. */
  async stayWithinBudget(): Promise<void> {
    this.report();
    if (this.account.mustSpill) await this.spill();
  }

  report(): void {
    this.account.report(this.memoryBytes);
  }

  async spill(): Promise<void> {
    await workThrough(this.logic.spill!(), this.runtime);
    this.report();
    await workThrough(this.#disk.compact(), this.runtime);
    this.report();
  }

  prepare(input: StoredOffset): Promise<PreparedCommit> {
    return this.options.changelog.prepare(this.logic, input, this.runtime.clock.monotonicMs());
  }

  /**
   * Does what is due after a commit. `commitHeldRows` must commit all that the logic is holding back. It returns the offset
   * before which the changelog can be trimmed, or 0.
   */
  async tidy(
    { obsoleteBefore = 0, needsSnapshot }: PreparedCommit,
    writer: Writer,
    input: StoredOffset,
    commitHeldRows: () => Promise<void>,
  ): Promise<number> {
    const { changelog, budget } = this.options;
    const { logic, runtime } = this;
    if (needsSnapshot) obsoleteBefore = await changelog.commitSnapshot(writer, logic, input, runtime);
    this.report();
    if (!this.#files) return obsoleteBefore;

    const uncheckedBytes = changelog.bytesInLog - this.#bytesInLogAtCheckpoint;
    const isCheckpointOld = obsoleteBefore > 0 || uncheckedBytes > MAX_PIECES_SINCE_CHECKPOINT * budget.pieceBytes;
    const isMostlyOnDisk = this.#disk.snapshotBytes > Math.max(logic.stateBytes, budget.pieceBytes);
    if (this.account.mustSpill || (isCheckpointOld && isMostlyOnDisk)) {
      await commitHeldRows();
      const bookmark = await changelog.commitBookmark(writer, input);
      await this.spill();
      this.#files.writeCheckpoint(logic, bookmark);
      this.#bytesInLogAtCheckpoint = bookmark.bytesInLog;
    } else if (obsoleteBefore > 0) {
      this.#files.forgetCheckpoint();
      this.#bytesInLogAtCheckpoint = 0;
      // A window that is partly closed is still reading the runs.
      if (!logic.isHoldingBack) await workThrough(this.#disk.compact(), runtime);
    }
    return obsoleteBefore;
  }

  /** Stores the state as it is now in place of what the changelog has, together with that output. */
  async commitRewrite(writer: Writer, input: StoredOffset, output: readonly Write[] = []): Promise<void> {
    await this.options.changelog.commitSnapshot(writer, this.logic, input, {
      ...this.runtime,
      output,
      isRewrite: true,
    });
  }

  /** After this the task must start again, and it then restores from the changelog. */
  noteDamage({ message }: DamagedFileError): void {
    this.#forgetCheckpoint(`is damaged: ${message}`);
  }

  [Symbol.dispose](): void {
    this.account[Symbol.dispose]();
    this.#files?.[Symbol.dispose]();
  }

  #newLogic(): S {
    this.#disk = this.#files?.newDisk() ?? DiskState.inMemory();
    return this.options.createLogic(this.#disk);
  }

  async #openCheckpoint(): Promise<{ logic: S; bookmark: Bookmark } | undefined> {
    try {
      const manifest = this.#files?.readCheckpoint();
      if (!manifest) return undefined;
      if (!await this.options.changelog.holds(manifest.bookmark, this.runtime.signal)) {
        return void this.#forgetCheckpoint("is out of date, or belongs to another log");
      }
      const logic = this.#newLogic();
      this.#disk.open(manifest.disk);
      for (const [name, entries] of Object.entries(manifest.parts)) {
        for (const entry of entries) logic.state[name]?.restore(entry);
      }
      return { logic, bookmark: manifest.bookmark };
    } catch (error) {
      if (!(error instanceof DamagedFileError)) throw error;
      this.noteDamage(error);
    }
  }

  #forgetCheckpoint(cause: string): void {
    const files = this.#files!;
    this.runtime.reporter.say(
      `The state of ${this.options.description} in ${files.path} ${cause}. It is rebuilt from the log, and nothing is lost.`,
    );
    files.forgetCheckpoint();
  }
}
