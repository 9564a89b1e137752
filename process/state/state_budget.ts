import { MAX_PIECE_BYTES } from "./disk/disk_state.ts";
import type { DirectoryCache } from "./disk/run.ts";
import { newDirectoryCache } from "./disk/run_files.ts";

const MIN_CACHE_BYTES = 256 * 1024;

export interface StateAccount extends Disposable {
  /** Whether the task should move its state to disk now. */
  readonly mustSpill: boolean;
  report(memoryBytes: number): void;
  /** Is called when another task's growth makes this one the one to spill. It may be waiting for input then. */
  onPressure: (() => void) | undefined;
}

/** The memory that one worker has for state. It says which tasks must spill, once they hold too much together. */
export class StateBudget {
  readonly cache: DirectoryCache;
  /** By account, for the tasks that can spill. */
  readonly #bytesOf = new Map<StateAccount, number>();
  #spillableBytes = 0;
  #fixedBytes = 0;

  /** The limit may be lowered later, when further workers share it. */
  constructor(public limitBytes: number) {
    this.cache = newDirectoryCache(Math.max(MIN_CACHE_BYTES, Math.min(limitBytes / 4, Number.MAX_SAFE_INTEGER)));
  }

  /** The memory that one piece of a larger work may take. */
  get pieceBytes(): number {
    return Math.min(MAX_PIECE_BYTES, this.limitBytes / 4);
  }

  /** A snapshot that is larger than this takes several commits. */
  get snapshotCommitBytes(): number {
    return this.pieceBytes / 2;
  }

  /** State that cannot spill has a bound of its own. It leaves the other tasks less room. */
  open(canSpill: boolean): StateAccount {
    let heldBytes = 0;
    const mustSpill = () => canSpill && this.#mustSpill(heldBytes);
    const account: StateAccount = {
      get mustSpill() {
        return mustSpill();
      },
      onPressure: undefined,
      report: (memoryBytes) => {
        if (canSpill) {
          this.#spillableBytes += memoryBytes - heldBytes;
          this.#bytesOf.set(account, memoryBytes);
        } else this.#fixedBytes += memoryBytes - heldBytes;
        heldBytes = memoryBytes;
        if (this.#spillableBytes <= this.#roomBytes) return;
        for (const other of this.#bytesOf.keys()) if (other.mustSpill) other.onPressure?.();
      },
      [Symbol.dispose]: () => {
        account.onPressure = undefined;
        account.report(0);
        this.#bytesOf.delete(account);
      },
    };
    return account;
  }

  get #roomBytes(): number {
    return Math.max(this.limitBytes / 2, this.limitBytes - this.#fixedBytes - this.cache.calculatedSize);
  }

  /** Tasks with little state keep it in memory. Together they hold at most a quarter of the room. */
  #mustSpill(heldBytes: number): boolean {
    const roomBytes = this.#roomBytes;
    return this.#spillableBytes > roomBytes && heldBytes >= roomBytes / (4 * this.#bytesOf.size);
  }
}
