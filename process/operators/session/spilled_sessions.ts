import { parseTypedJson, toTypedJson } from "../../../support/exact_json.ts";
import { copyOf } from "../../../support/text.ts";
import type { DiskMap } from "../../state/disk/disk_map.ts";
import type { DiskState } from "../../state/disk/disk_state.ts";
import {
  BY_KEY_THEN_TIME,
  BY_TIME,
  HASH_CHARS,
  hashedKey,
  TIME_CHARS,
  timeIn,
  timeText,
} from "../../state/disk/key_text.ts";

export interface SpilledSession {
  readonly keyJson: string;
  readonly startMs: number;
  readonly endMs: number;
  readonly state: unknown;
}

/** The open sessions that are on disk. A session is either here or in memory. */
export class SpilledSessions {
  /** The end and the key of each. */
  readonly ends: DiskMap;
  /** By key and end, the start and the state. */
  readonly #byKey: DiskMap;

  constructor(disk: DiskState) {
    this.ends = disk.map("ends", BY_TIME);
    this.#byKey = disk.map("sessions", BY_KEY_THEN_TIME);
  }

  get isEmpty(): boolean {
    return this.ends.isEmpty;
  }

  put({ keyJson, startMs, endMs, state }: SpilledSession): void {
    const key = hashedKey(keyJson);
    this.ends.put(timeText(endMs) + key, "-");
    this.#byKey.put(key + timeText(endMs), toTypedJson([startMs, state]));
  }

  /** Removes the session of an entry that has been taken out of `ends`. */
  takeEnding(endKey: string): SpilledSession {
    const key = endKey.slice(TIME_CHARS) + endKey.slice(0, TIME_CHARS);
    return sessionOf(key, this.#byKey.take(key)!);
  }

  /** Removes the key's sessions that overlap `[startMs, endMs)`. */
  takeOverlapping(keyJson: string, startMs: number, endMs: number): SpilledSession[] {
    const prefix = hashedKey(keyJson);
    const cursor = this.#byKey.timesBetween(prefix + timeText(startMs), prefix + timeText(Infinity));
    const found: string[] = [];
    for (; cursor.key !== undefined; cursor.next()) {
      const session = sessionOf(cursor.key, cursor.value);
      if (session.startMs >= endMs) break;
      if (session.endMs > startMs) found.push(copyOf(cursor.key));
    }
    return found.map((key) => this.#take(key));
  }

  /** Removes some sessions, the first after `afterKey`. */
  takeNext(afterKey: string, maxChars: number): { sessions: SpilledSession[]; lastKey: string | undefined } {
    const cursor = this.#byKey.cursor(`${afterKey} `);
    const found: string[] = [];
    for (let chars = 0; chars < maxChars && cursor.key !== undefined; cursor.next()) {
      found.push(cursor.key);
      chars += cursor.key.length + cursor.value.length;
    }
    return { sessions: found.map((key) => this.#take(key)), lastKey: found.at(-1) };
  }

  #take(key: string): SpilledSession {
    this.ends.take(key.slice(-TIME_CHARS) + key.slice(0, -TIME_CHARS));
    return sessionOf(key, this.#byKey.take(key)!);
  }
}

function sessionOf(key: string, json: string): SpilledSession {
  const [startMs, state] = parseTypedJson<[number, unknown]>(json);
  return { keyJson: key.slice(HASH_CHARS, -TIME_CHARS), startMs, endMs: timeIn(key, key.length - TIME_CHARS), state };
}
