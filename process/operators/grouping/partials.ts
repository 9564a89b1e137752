import type { Block } from "../../../log/mod.ts";
import type { AggregateNode } from "../../api/graph.ts";
import { windowsAnEvent } from "../../api/windows.ts";
import { rootOf } from "../../columns/paths.ts";
import { Groups } from "../../formats/groups.ts";
import { MAX_PIECE_BYTES } from "../../state/disk/disk_state.ts";
import { Grouper } from "./grouper.ts";

const MAX_PARTIALS = 100_000;
/** Under a small budget a commit holds fewer partials, down to this share of the usual number. */
const MIN_SHARE = 1 / 8;
/** A task cannot stop in the middle of a block, and each group in one may change all of its windows. */
const MAX_ROWS_A_BLOCK = 65_536;

/** What a combiner has made of a task's rows since the last commit. */
export class Partials {
  readonly grouper: Grouper;
  readonly groups: Groups;
  readonly #share: number;

  constructor(private readonly node: AggregateNode, pieceBytes: number) {
    this.#share = Math.max(MIN_SHARE, pieceBytes / MAX_PIECE_BYTES);
    this.grouper = Grouper.for(node.keyFields, this.#share);
    this.groups = new Groups(this.grouper.keys, node.reducer.createAccumulators());
  }

  get isFull(): boolean {
    return this.groups.length >= this.#share * MAX_PARTIALS || this.grouper.isFull;
  }

  /** Blocks of those groups, in that order, for each of the tasks that own their keys or need them. */
  blocksByOwner(kind: string, ownerCount: number, chosen: Int32Array = this.groups.all()): Block[][] {
    const { groups } = this;
    const maxGroups = MAX_ROWS_A_BLOCK / windowsAnEvent(this.node.windows);
    if (this.node.reducer.settle) return new Array(ownerCount).fill(groups.toBlocks(kind, chosen, { maxGroups }));
    const byOwner = Array.from({ length: ownerCount }, (): number[] => []);
    for (let at = 0; at < chosen.length; at++) {
      byOwner[groups.partitionOf(chosen[at], ownerCount)].push(chosen[at]);
    }
    return byOwner.map((own) => groups.toBlocks(kind, new Int32Array(own), { maxGroups }));
  }
}

/** The fields that a step reads, or undefined if it may read any. */
export function fieldsReadBy({ keyFields, reducer }: AggregateNode): string[] | undefined {
  return reducer.fields && [...keyFields.map(rootOf), ...reducer.fields];
}
