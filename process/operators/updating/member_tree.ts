import { parseTypedJson, toTypedJson } from "../../../support/exact_json.ts";
import { mergeAll, type Reducer } from "../../aggregates/reducers.ts";
import { hashOfJson } from "../../state/disk/key_text.ts";
import type { ExpiringMap } from "../../state/expiring_map.ts";

const MAX_MEMBERS_A_LEAF = 32;
const BITS_A_LEVEL = 4;
const BRANCHES = 2 ** BITS_A_LEVEL;
const MAX_DEPTH = 7;
/** A longer total is stored apart from its parent, so that no entry outgrows a record. */
const MAX_INLINE_CHARS = 32 * 1024;
const APART = 0;

/** It ends the key under which a group's own state is stored. */
export const TOTAL = "=";

/** A leaf has each member's state by its id. Any other node has the total of each branch, or null for an empty one. */
type TreeNode = Record<string, unknown> | unknown[];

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
    const before = this.#read(TOTAL);
    const after = this.#change("/", this.#read<TreeNode>("/") ?? {}, members, onFound);
    this.#write(TOTAL, after === undefined ? null : toTypedJson(after));
    return { before, after };
  }

  #change(path: string, node: TreeNode, members: readonly Member[], onFound?: (id: string) => void): unknown {
    if (!Array.isArray(node)) {
      for (const { id, state } of members) {
        if (id in node) onFound?.(id);
        if (state === null) delete node[id];
        else node[id] = state;
      }
      if (Object.keys(node).length > MAX_MEMBERS_A_LEAF && path.length <= MAX_DEPTH) {
        const all = Object.entries(node).map(([id, state]) => ({ id, state }));
        return this.#change(path, new Array(BRANCHES).fill(null), all);
      }
    } else {
      const branchOf = ({ id }: Member) => hashOfJson(id) >>> BITS_A_LEVEL * (path.length - 1) & BRANCHES - 1;
      for (const [branch, some] of Map.groupBy(members, branchOf)) {
        const below = path + branch.toString(BRANCHES);
        const total = this.#change(below, node[branch] === null ? {} : this.#read<TreeNode>(below)!, some, onFound) ??
          null;
        const json = toTypedJson(total);
        const isLarge = json.length > MAX_INLINE_CHARS;
        if (isLarge || node[branch] === APART) this.#write(TOTAL + below, isLarge ? json : null);
        node[branch] = isLarge ? APART : total;
      }
    }
    const states = Object.values(node)
      .flatMap((state, branch) =>
        state === null ? [] : [state === APART ? this.#read(TOTAL + path + branch.toString(BRANCHES)) : state]
      );
    this.#write(path, states.length === 0 ? null : toTypedJson(node));
    return states.length === 0 ? undefined : mergeAll(this.reducer, states);
  }

  #read<Value>(path: string): Value | undefined {
    const json = this.nodes.get(this.rootKey + path);
    return json === undefined ? undefined : parseTypedJson(json);
  }

  #write(path: string, json: string | null): void {
    this.nodes.set(this.rootKey + path, json, this.startMs);
  }
}
