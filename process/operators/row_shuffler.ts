import { type EncodedEntry, partitionOfKeyIn } from "../../log/mod.ts";
import { ByteList } from "../../support/byte_list.ts";
import type { Batch } from "../columns/batch.ts";
import type { Origins } from "./flow.ts";

/** A whole row on its way to a step: the JSON of its key, which picks its owner, and that of its entry. */
export interface RowEntry {
  readonly keyJson: string;
  readonly json: string;
}

/** What the shufflers of steps that need whole rows have in common. Such a row is late if it is behind the watermark. */
export abstract class RowShuffler {
  #entries: RowEntry[] = [];
  #chars = 0;

  constructor(private readonly maxHeldChars: number) {}

  get isFull(): boolean {
    return this.#chars >= this.maxHeldChars;
  }

  take(ownerCount: number): EncodedEntry[][] {
    const byOwner = Array.from({ length: ownerCount }, (): string[] => []);
    const key = new ByteList();
    for (const { keyJson, json } of this.#entries) {
      key.clear();
      key.writeText(keyJson);
      byOwner[partitionOfKeyIn(key.bytes, 0, key.lengthBytes, ownerCount)].push(json);
    }
    this.#entries = [];
    this.#chars = 0;
    return byOwner;
  }

  coarsen(watermarkMs: number): number {
    return watermarkMs;
  }

  /** A row whose entry is null is not sent. */
  protected readonly add = (batch: Batch<RowEntry | null>, origins: Origins): void => {
    markLate(batch, origins);
    for (const entry of batch.rows()) if (entry) this.hold(entry);
  };

  protected hold(entry: RowEntry): void {
    this.#entries.push(entry);
    this.#chars += entry.json.length;
  }
}

export function markLate({ timesMs, origins }: Batch<unknown>, { watermarksMs, isLate }: Origins): void {
  for (let row = 0; row < timesMs.length; row++) {
    if (timesMs[row] < watermarksMs[origins[row]]) isLate[origins[row]] = 1;
  }
}
