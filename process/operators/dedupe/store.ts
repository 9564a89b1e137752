import { parseTypedJson } from "../../../support/exact_json.ts";
import { withTodaysIntegers } from "../../api/columns.ts";
import type { DedupeNode } from "../../api/graph.ts";
import type { DiskState } from "../../state/disk/disk_state.ts";
import { hashedKey } from "../../state/disk/key_text.ts";
import { type OrderedEvent, OrderedStore } from "../ordered/store.ts";
import type { OperatorListener } from "../step.ts";

/** Partitions are read side by side, so a key's receipts do not come in order, and it may have several runs. */
const MAX_RUNS_A_KEY = 16;

/** Some receipts of one key, each less than `within` after the one before. */
type Run = readonly [firstMs: number, lastMs: number];

/**
 * Passes on the first event of each key at once. A key is forgotten by the watermark, and not by the newest receipt: one
 * partition of a backlog may be read days ahead of another, but the watermark waits for them all.
 */
export class DedupeStore extends OrderedStore<number> {
  readonly #noKeyJson: string;

  constructor(private readonly node: DedupeNode, private readonly listener: OperatorListener, disk: DiskState) {
    super(disk, false);
    this.#noKeyJson = JSON.stringify(node.keys.map(() => null));
  }

  protected take([[timeMs, keyJson, rowJson, order, receiptMs]]: OrderedEvent<number>[]): number {
    if (keyJson === this.#noKeyJson || !this.#isRepeat(hashedKey(keyJson), receiptMs)) {
      const row = withTodaysIntegers(this.node.columns, parseTypedJson(rowJson));
      this.listener.onRow?.(row, timeMs, this.watermarkMs, order);
    }
    return 0;
  }

  /** It notes the receipt too. */
  #isRepeat(key: string, receiptMs: number): boolean {
    const { withinMs } = this.node;
    const runs: Run[] = JSON.parse(this.values.get(key) ?? "[]");
    const near = runs.filter(([firstMs, lastMs]) => receiptMs > firstMs - withinMs && receiptMs < lastMs + withinMs);
    const joined: Run = [Math.min(receiptMs, ...near.flat()), Math.max(receiptMs, ...near.flat())];
    const kept = [...runs.filter((run) => !near.includes(run)).slice(1 - MAX_RUNS_A_KEY), joined];
    this.values.set(key, JSON.stringify(kept), Math.max(this.watermarkMs, ...kept.flat()) + withinMs);
    return near.length > 0;
  }
}
