import type { EncodedEntry } from "../../../log/mod.ts";
import { toTypedJson } from "../../../support/exact_json.ts";
import type { FullJoinNode } from "../../api/graph.ts";
import { carriable, withinRecordLimit } from "../../api/value_checks.ts";
import type { Batch } from "../../columns/batch.ts";
import { hashOfJson } from "../../state/disk/key_text.ts";
import type { Branch, Origins } from "../flow.ts";
import { joinKeyIn } from "../join/join_key.ts";
import { type JoinEntry, JoinShuffler, RIGHT } from "../join/shuffler.ts";
import { markLate } from "../row_shuffler.ts";
import type { Shuffler } from "../step.ts";
import { blockOf, bundleTimeOf, hasBundles, lineOf } from "./bundles.ts";

/** So few lines are sent before V8 has to move them. */
const MAX_HELD_CHARS = 1024 * 1024;
const MAX_BLOCK_CHARS = 256 * 1024;

type Line = readonly [key: string, text: string];

/** As for any join, but it bundles the right events where the join allows that. */
export class FullJoinShuffler extends JoinShuffler implements Shuffler {
  declare readonly branches: readonly Branch[];
  /** By time, and then by key. */
  readonly #bundles = new Map<number, Map<string, string>>();
  #chars = 0;

  constructor(node: FullJoinNode) {
    super(node);
    if (!hasBundles(node)) return;
    const { name, right, rightKeys, ordering } = node;
    const rights: Branch<Line | null> = {
      name,
      input: right,
      prepare: (batch, reject) =>
        batch.map((row, timeMs, order) => {
          const key = joinKeyIn(row, rightKeys);
          if (key === null) return null;
          return [key, lineOf(timeMs, order, ordering.valuesOf(row), withinRecordLimit(toTypedJson(carriable(row))))];
        }, reject),
      add: (batch, origins) => this.#bundle(batch, origins),
    };
    this.branches = [(this as JoinShuffler).branches[0], rights];
  }

  override get isFull(): boolean {
    return super.isFull || this.#chars >= MAX_HELD_CHARS;
  }

  override take(ownerCount: number): EncodedEntry[][] {
    const byOwner = super.take(ownerCount);
    const waiting = byOwner.map(() => ({ bundles: [] as JoinEntry[], chars: 0 }));
    const send = (owner: number) => {
      if (waiting[owner].chars > 0) byOwner[owner].push(blockOf(waiting[owner].bundles));
      waiting[owner] = { bundles: [], chars: 0 };
    };
    for (const [timeMs, byKey] of this.#bundles) {
      for (const [key, text] of byKey) {
        const owner = hashOfJson(JSON.stringify(key)) % ownerCount;
        waiting[owner].bundles.push([RIGHT, key, timeMs, text]);
        if ((waiting[owner].chars += text.length) >= MAX_BLOCK_CHARS) send(owner);
      }
    }
    byOwner.forEach((_, owner) => send(owner));
    this.#bundles.clear();
    this.#chars = 0;
    return byOwner;
  }

  #bundle(batch: Batch<Line | null>, origins: Origins): void {
    markLate(batch, origins);
    batch.rows().forEach((line, row) => {
      if (!line) return;
      const [key, text] = line;
      const timeMs = bundleTimeOf(batch.timesMs[row]);
      let byKey = this.#bundles.get(timeMs);
      if (!byKey) this.#bundles.set(timeMs, byKey = new Map());
      byKey.set(key, (byKey.get(key) ?? "") + text);
      this.#chars += text.length;
    });
  }
}
