import { parseTypedJson, toTypedJson } from "../../../support/exact_json.ts";
import { mergeAll, type Reducer } from "../../aggregates/reducers.ts";
import { hashOfJson } from "../../state/disk/key_text.ts";
import type { ExpiringMap } from "../../state/expiring_map.ts";

const MAX_MEMBERS_A_LEAF = 32;
const BITS_A_LEVEL = 4;
const BRANCHES = 2 ** BITS_A_LEVEL;
const MAX_DEPTH = 7;

/** A leaf has each member's state by its id. Any other node has the total of each branch, or null for an empty one. */
export type TreeNode = Record<string, unknown> | unknown[];

export interface Member {
  readonly id: string;
  /** It is null for one that leaves. */
  readonly state: unknown;
}

/**
 * The members of one group, as a tree by the hashes of their ids. A change works out the totals again along one path, so it
 * costs logarithmic time, and no aggregate needs a way to subtract.
 */
export class MemberTree {
  constructor(
    private readonly reducer: Reducer,
    private readonly nodes: ExpiringMap,
    private readonly rootKey: string,
    private readonly startMs: number,
  ) {}

  /** Returns the group's state before and after, which is undefined with no member. `onFound` is told of each that it had. */
  change(members: readonly Member[], onFound: (id: string) => void): { before: unknown; after: unknown } {
    const root = this.#read("");
    const before = totalOf(this.reducer, root);
    return { before, after: this.#change("", root, members, onFound) };
  }

  #change(path: string, node: TreeNode, members: readonly Member[], onFound?: (id: string) => void): unknown {
    if (!Array.isArray(node)) {
      for (const { id, state } of members) {
        if (id in node) onFound?.(id);
        if (state === null) delete node[id];
        else node[id] = state;
      }
      if (Object.keys(node).length > MAX_MEMBERS_A_LEAF && path.length < MAX_DEPTH) {
        const all = Object.entries(node).map(([id, state]) => ({ id, state }));
        return this.#change(path, new Array(BRANCHES).fill(null), all);
      }
    } else {
      const branchOf = ({ id }: Member) => hashOfJson(id) >>> BITS_A_LEVEL * path.length & BRANCHES - 1;
      for (const [branch, some] of Map.groupBy(members, branchOf)) {
        const below = path + branch.toString(BRANCHES);
        node[branch] = this.#change(below, node[branch] === null ? {} : this.#read(below), some, onFound) ?? null;
      }
    }
    const total = totalOf(this.reducer, node);
    this.nodes.set(this.rootKey + path, total === undefined ? null : toTypedJson(node), this.startMs);
    return total;
  }

  #read(path: string): TreeNode {
    return parseTypedJson(this.nodes.get(this.rootKey + path) ?? "{}");
  }
}

export function totalOf(reducer: Reducer, node: TreeNode): unknown {
  const states = Object.values(node).filter((state) => state !== null);
  return states.length === 0 ? undefined : mergeAll(reducer, states);
}
