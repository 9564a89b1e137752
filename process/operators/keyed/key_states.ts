import { parseTypedJson, toTypedJson } from "../../../support/exact_json.ts";
import { copyOf } from "../../../support/text.ts";
import type { Key } from "../../formats/row_change.ts";
import type { DiskMap } from "../../state/disk/disk_map.ts";
import type { DiskState } from "../../state/disk/disk_state.ts";
import { BY_KEY, BY_TIME, HASH_CHARS, hashedKey, TIME_CHARS, timeIn, timeText } from "../../state/disk/key_text.ts";
import { type Due, DueKeys } from "./due_keys.ts";

/** What a key takes beside its text, in memory and in the changelog. */
const BYTES_A_KEY = 250;
const STORED_BYTES_A_KEY = 70;

export interface KeyState {
  readonly key: Key;
  /** Null for the initial state. */
  readonly stateJson: string | null;
  /** In order. */
  readonly timersMs: readonly number[];
  /** Since the key's last event. */
  readonly firings: number;
}

/** The state and timers of each key of a keyed step, by the key's JSON. A key on disk comes back to memory when it is used. */
export class KeyStates {
  #byId = new Map<string, KeyState>();
  #timers = new DueKeys();
  #textBytes = 0;
  readonly #spilled: DiskMap;
  /** The first timer of each key that is on disk. */
  readonly #spilledTimers: DiskMap;

  constructor(disk: DiskState) {
    this.#spilled = disk.map("keys", BY_KEY);
    this.#spilledTimers = disk.map("timers", BY_TIME);
  }

  get sizeBytes(): number {
    return BYTES_A_KEY * this.#byId.size + this.#textBytes;
  }

  get snapshotBytes(): number {
    return STORED_BYTES_A_KEY * this.#byId.size + this.#textBytes;
  }

  get(keyId: string): KeyState | undefined {
    return this.#byId.get(keyId) ?? this.#recall(keyId);
  }

  /** The key must not be on disk, so `get` comes first. */
  set(keyId: string, state: KeyState): void {
    const before = this.#byId.get(keyId);
    const isKept = state.stateJson !== null || state.timersMs.length > 0;
    this.#timers.move(keyId, before?.timersMs[0], state.timersMs[0]);
    if (isKept) this.#byId.set(keyId, state);
    else this.#byId.delete(keyId);
    this.#textBytes += (isKept ? textBytesOf(keyId, state) : 0) - (before ? textBytesOf(keyId, before) : 0);
  }

  /** The earliest timer, if it is due by that time. */
  firstTimerUpTo(timeMs: number): Due | undefined {
    const spilledKey = this.#spilledTimers.isEmpty ? undefined : this.#spilledTimers.first().key;
    const spilledMs = spilledKey ? timeIn(spilledKey) : Infinity;
    if (spilledMs <= timeMs && spilledMs < (this.#timers.first?.[0] ?? Infinity)) {
      this.#recall(copyOf(spilledKey!.slice(TIME_CHARS + HASH_CHARS)));
    }
    const first = this.#timers.first;
    return first && first[0] <= timeMs ? first : undefined;
  }

  inMemory(): Iterable<KeyState> {
    return this.#byId.values();
  }

  *spill(): Generator<void> {
    for (const [keyId, state] of this.#byId) {
      const diskKey = hashedKey(keyId);
      if (state.timersMs.length > 0) this.#spilledTimers.put(timeText(state.timersMs[0]) + diskKey, "-");
      yield this.#spilled.put(diskKey, toTypedJson([state.key, state.stateJson, state.timersMs, state.firings]));
    }
    this.#byId = new Map();
    this.#timers = new DueKeys();
    this.#textBytes = 0;
  }

  #recall(keyId: string): KeyState | undefined {
    if (this.#spilled.isEmpty) return undefined;
    const diskKey = hashedKey(keyId);
    const json = this.#spilled.take(diskKey);
    if (!json) return undefined;
    const [key, stateJson, timersMs, firings] = parseTypedJson<[Key, string | null, number[], number]>(json);
    if (timersMs.length > 0) this.#spilledTimers.take(timeText(timersMs[0]) + diskKey);
    const state = { key, stateJson, timersMs, firings };
    this.set(keyId, state);
    return state;
  }
}

function textBytesOf(keyId: string, { stateJson, timersMs }: KeyState): number {
  return 2 * keyId.length + (stateJson?.length ?? 0) + 8 * timersMs.length;
}
