import { range } from "../../../support/arrays.ts";
import { parseTypedJson, toTypedJson } from "../../../support/exact_json.ts";
import type { Reducer } from "../../aggregates/reducers.ts";
import type { Groups } from "../../formats/groups.ts";
import type { Cursor } from "../../state/disk/cursor.ts";
import type { DiskMap } from "../../state/disk/disk_map.ts";
import type { DiskState } from "../../state/disk/disk_state.ts";
import { AFTER_ALL, BY_TIME, hashText, KEY_GROUPS, lowestHashOf, timeIn, timeText } from "../../state/disk/key_text.ts";
import type { KeyTable } from "../../state/key_table.ts";
import { type Pane, PANE_KINDS, type PaneKind } from "./pane.ts";
import { groupsOfLines, type Line, MemoryPaneReader } from "./pane_readers.ts";

const GROUPS_A_BATCH = 2048;

/**
 * The groups of a store's panes that are on disk. A key is a pane's start and a group's key, and its value is the group's
 * state as JSON. The same group may be in memory too, and the two together are then its state.
 */
export class SpilledPanes {
  readonly #byKind: Record<PaneKind, DiskMap>;

  constructor(private readonly reducer: Reducer, disk: DiskState) {
    const entries = PANE_KINDS.map((kind) => [kind, disk.map(kind, BY_TIME)]);
    this.#byKind = Object.fromEntries(entries);
  }

  get isEmpty(): boolean {
    return PANE_KINDS.every((kind) => this.#byKind[kind].isEmpty);
  }

  firstStartMs(kind: PaneKind): number {
    const key = this.#byKind[kind].isEmpty ? undefined : this.#byKind[kind].first().key;
    return key === undefined ? Infinity : timeIn(key);
  }

  /** The starts of the panes of a kind that lie in `[fromMs, toMs)`, in order. */
  startsWithin(kind: PaneKind, fromMs: number, toMs: number): number[] {
    const map = this.#byKind[kind];
    const startsMs: number[] = [];
    for (let from = timeText(fromMs), key; !map.isEmpty && (key = map.cursor(from, timeText(toMs)).key);) {
      startsMs.push(timeIn(key));
      from = timeText(timeIn(key)) + AFTER_ALL;
    }
    return startsMs;
  }

  /** Over one pane, from a key group on. */
  cursor(kind: PaneKind, startMs: number, keyGroup: number): Cursor {
    const prefix = timeText(startMs);
    return this.#byKind[kind].cursor(prefix + hashText(lowestHashOf(keyGroup)), prefix + AFTER_ALL);
  }

  /** Removes those of a pane's groups that are here. The keys are hashed, and are found fastest in order. */
  take(kind: PaneKind, startMs: number, hashedKeys: readonly string[]): Groups {
    const prefix = timeText(startMs);
    const lines: Line[] = [];
    for (const hashedKey of hashedKeys) {
      const key = prefix + hashedKey;
      const value = this.#byKind[kind].take(key);
      if (value) lines.push({ key, value });
    }
    return groupsOfLines(lines, this.reducer);
  }

  /** Removes some groups of one pane, the first after `afterKey`. Returns undefined if there is none. */
  takeNext(kind: PaneKind, afterKey: string, maxChars: number): { groups: Groups; lastKey: string } | undefined {
    const map = this.#byKind[kind];
    const cursor = map.cursor(`${afterKey} `);
    if (cursor.key === undefined) return undefined;
    const lines = linesOfOnePane(cursor, maxChars);
    for (const { key } of lines) map.take(key);
    return { groups: groupsOfLines(lines, this.reducer), lastKey: lines.at(-1)!.key };
  }

  /** All groups of a kind, some at a time. Nothing may change them meanwhile. */
  *readAll(kind: PaneKind, maxChars: number): Generator<Groups> {
    for (const cursor = this.#byKind[kind].cursor(); cursor.key !== undefined;) {
      yield groupsOfLines(linesOfOnePane(cursor, maxChars), this.reducer);
    }
  }

  /** Merges a pane of memory into what is here. */
  *add(pane: Pane, table: KeyTable): Generator<void> {
    const map = this.#byKind[pane.kind];
    const prefix = timeText(pane.startMs);
    for (const reader = new MemoryPaneReader(pane, table, 0); reader.keyGroup < KEY_GROUPS;) {
      while (reader.keyGroup < KEY_GROUPS && reader.readCount < GROUPS_A_BATCH) reader.readKeyGroup();
      const { chosen } = reader.take();
      const keys = Array.from(chosen, (group) => prefix + reader.hashedKeyOf(group));
      const order = range(0, keys.length).sort((a, b) => keys[a] < keys[b] ? -1 : 1);
      const states = this.reducer.createAccumulators();
      states.grow(keys.length);
      for (const at of order) {
        const json = map.take(keys[at]);
        if (json) states.setState(at, parseTypedJson(json));
      }
      states.merge(range(0, keys.length), pane.accumulators, chosen);
      for (const at of order) map.put(keys[at], toTypedJson(states.stateAt(at)));
      yield;
    }
  }

  dropBefore(timeMs: number): void {
    for (const kind of PANE_KINDS) if (!this.#byKind[kind].isEmpty) this.#byKind[kind].dropBefore(timeText(timeMs));
  }
}

function linesOfOnePane(cursor: Cursor, maxChars: number): Line[] {
  const prefix = timeText(timeIn(cursor.key!));
  const lines: Line[] = [];
  for (let chars = 0; chars < maxChars && cursor.key?.startsWith(prefix); cursor.next()) {
    lines.push({ key: cursor.key, value: cursor.value });
    chars += cursor.key.length + cursor.value.length;
  }
  return lines;
}
