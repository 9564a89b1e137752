import type { EncodedEntry } from "../../../log/mod.ts";
import { toTypedJson } from "../../../support/exact_json.ts";
import type { FullJoinNode } from "../../api/graph.ts";
import { carriable, withinRecordLimit } from "../../api/value_checks.ts";
import type { Branch } from "../flow.ts";
import { joinKeyIn } from "../join/join_key.ts";
import { JoinShuffler } from "../join/shuffler.ts";
import { markLate } from "../row_shuffler.ts";
import type { Shuffler } from "../step.ts";
import { Bundler, hasBundles } from "./bundles.ts";

const MAX_HELD_BYTES = 4 * 1024 * 1024;

type Prepared = readonly [key: string, sortJson: string, rowJson: string];

/** As for any join, but it bundles the right events where the join allows that. */
export class FullJoinShuffler extends JoinShuffler implements Shuffler {
  declare readonly branches: readonly Branch[];
  readonly #bundler = new Bundler();

  constructor(node: FullJoinNode) {
    super(node);
    if (!hasBundles(node)) return;
    const { name, right, rightKeys, ordering } = node;
    const rights: Branch<Prepared | null> = {
      name,
      input: right,
      prepare: (batch, reject) =>
        batch.map((row) => {
          const key = joinKeyIn(row, rightKeys);
          return key === null
            ? null
            : [key, toTypedJson(ordering.valuesOf(row)), withinRecordLimit(toTypedJson(carriable(row)))];
        }, reject),
      add: (batch, origins) => {
        markLate(batch, origins);
        batch.rows().forEach((event, row) => {
          if (event) this.#bundler.add(event[0], batch.timesMs[row], batch.orders?.[row] ?? 0, event[1], event[2]);
        });
      },
    };
    this.branches = [(this as JoinShuffler).branches[0], rights];
  }

  override get isFull(): boolean {
    return super.isFull || this.#bundler.sizeBytes >= MAX_HELD_BYTES;
  }

  override take(ownerCount: number): EncodedEntry[][] {
    const byOwner = super.take(ownerCount);
    for (const [owner, block] of this.#bundler.takeBlocks(ownerCount)) byOwner[owner].push(block);
    return byOwner;
  }
}
