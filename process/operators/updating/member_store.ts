import { parseExactJson, parseTypedJson } from "../../../support/exact_json.ts";
import { integerOf } from "../../api/columns.ts";
import type { AggregateNode } from "../../api/graph.ts";
import { Rejection } from "../../decode/event.ts";
import type { Key } from "../../formats/row_change.ts";
import type { DiskState } from "../../state/disk/disk_state.ts";
import { HASH_CHARS, hashedKey } from "../../state/disk/key_text.ts";
import { ExpiringMap } from "../../state/expiring_map.ts";
import type { Operator, OperatorListener } from "../step.ts";
import type { MemberChange } from "./member_shuffler.ts";
import { MemberTree, TOTAL } from "./member_tree.ts";
import type { Group } from "./updates.ts";
import { UpdatingStore } from "./updating_store.ts";

/** A change reads and writes a leaf of members like its own. */
const MEMBERS_A_CHANGE = 16;

/** One task's share of an updating step over the rows of another: each group's members, with what each adds to it. */
export class MemberStore extends UpdatingStore implements Operator<MemberChange> {
  readonly furtherState: Operator["furtherState"];
  readonly snapshotBytes = 0;
  readonly #nodes: ExpiringMap;
  /** By group, and then by member. */
  readonly #pending = new Map<string, Map<string, MemberChange>>();
  #pendingBytes = 0;

  constructor(node: AggregateNode, listener: OperatorListener, disk: DiskState, keptMs: number) {
    super(node, listener, keptMs);
    this.#nodes = new ExpiringMap(disk, "members");
    this.furtherState = { members: this.#nodes, ...this.clockState };
  }

  get sizeBytes(): number {
    return this.#nodes.sizeBytes;
  }

  get changedBytes(): number {
    return this.#pendingBytes + this.#nodes.changedBytes;
  }

  accept(changes: readonly MemberChange[]): number {
    for (const [startMs, keyJson, id, stateJson, wasThere] of changes) {
      const members = this.#pending.get(startMs + keyJson) ?? new Map<string, MemberChange>();
      this.#pending.set(startMs + keyJson, members);
      members.set(id, [startMs, keyJson, id, stateJson, members.get(id)?.[4] ?? wasThere]);
      this.#pendingBytes += MEMBERS_A_CHANGE * (id.length + (stateJson?.length ?? 0));
    }
    return changes.length;
  }

  spill(): Iterable<void> {
    return this.#nodes.spill();
  }

  /** Its members and its watermark are stored under names of their own. */
  snapshot(): never[] {
    return [];
  }

  takeChanges(): never[] {
    return [];
  }

  restore(): void {}

  protected settle(): void {
    for (const members of this.#pending.values()) {
      const changes = [...members.values()];
      const [[startMs, keyJson]] = changes;
      if (!this.admits(startMs)) this.rejectForgotten(startMs, keyJson);
      else this.#change(startMs, keyJson, changes);
    }
    this.#pending.clear();
    this.#pendingBytes = 0;
  }

  protected dropBefore(startMs: number): void {
    this.#nodes.expireBefore(startMs);
  }

  protected *onDisk(): Generator<readonly [Group, unknown]> {
    for (const [key, json, startMs] of this.#nodes.onDisk()) {
      if (!key.endsWith(TOTAL)) continue;
      yield [this.#groupOf(startMs, key.slice(HASH_CHARS, key.lastIndexOf("]") + 1)), parseTypedJson(json!)];
    }
  }

  #change(startMs: number, keyJson: string, changes: readonly MemberChange[]): void {
    const { node, updates } = this;
    const missing = new Set(changes.filter(([, , , , wasThere]) => wasThere).map(([, , id]) => id));
    const tree = new MemberTree(node.reducer, this.#nodes, `${hashedKey(keyJson)}${startMs}`, startMs);
    const members = changes.map(([, , id, stateJson]) => ({ id, state: parseTypedJson(stateJson ?? "null") }));
    const { before, after } = tree.change(members, (id) => missing.delete(id));
    if (!updates) return;
    const group = this.#groupOf(startMs, keyJson);
    updates.add(group, updates.outcomeOf(group, before), updates.outcomeOf(group, after));
    if (missing.size === 0) return;
    const reason =
      `the step ${node.name} was to take back rows that it does not have. It is newer than they are, or a ` +
      "function before it has changed. Its rows may be off until `replay` is run";
    this.listener.onRejected({ key: keyJson, rows: missing.size }, new Rejection(reason));
  }

  #groupOf(startMs: number, keyJson: string): Group {
    const { keys } = this.node;
    const key = (parseExactJson(keyJson) as Key).map((value, index) => {
      if (value === null) return null;
      if (keys[index].bigints) return integerOf(keys[index], String(value));
      // A large double is read as a long integer.
      return typeof value === "bigint" ? Number(value) : value;
    });
    return { startMs, key, keyJson };
  }
}
