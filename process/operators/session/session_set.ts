import type { Accumulators, Key } from "../../formats/row_change.ts";

/** A session, or as much of one as a task has seen. */
export type Session = [startMs: number, key: Key, values: Accumulators, endMs: number];

/** Each key's sessions, in order of time. None overlaps another of its key. */
export class SessionSet {
  readonly #byKey = new Map<string, Session[]>();
  size = 0;

  /** Those of the key that overlap `[startMs, endMs)`. */
  overlapping(keyId: string, startMs: number, endMs: number): Session[] {
    const sessions = this.#byKey.get(keyId) ?? [];
    const from = firstEndingAfter(sessions, startMs);
    let to = from;
    while (to < sessions.length && sessions[to][0] < endMs) to++;
    return sessions.slice(from, to);
  }

  /** Puts a session in the place of those that it overlaps. */
  put(keyId: string, session: Session, overlappedCount: number): void {
    const sessions = this.#byKey.get(keyId);
    if (sessions) sessions.splice(firstEndingAfter(sessions, session[0]), overlappedCount, session);
    else this.#byKey.set(keyId, [session]);
    this.size += 1 - overlappedCount;
  }

  /** Takes out the key's sessions that have ended by that time. */
  takeEnded(keyId: string, timeMs: number): Session[] {
    const sessions = this.#byKey.get(keyId) ?? [];
    const ended = sessions.splice(0, firstEndingAfter(sessions, timeMs));
    if (sessions.length === 0) this.#byKey.delete(keyId);
    this.size -= ended.length;
    return ended;
  }

  firstOf(keyId: string): Session | undefined {
    return this.#byKey.get(keyId)?.[0];
  }

  *[Symbol.iterator](): Generator<Session> {
    for (const sessions of this.#byKey.values()) yield* sessions;
  }
}

/** One session made of several of a key. It changes none of them. */
export function united(sessions: readonly Session[], merge: (a: unknown, b: unknown) => unknown): Session {
  return sessions.reduce((a, b) => [Math.min(a[0], b[0]), a[1], merge(a[2], b[2])!, Math.max(a[3], b[3])]);
}

function firstEndingAfter(sessions: readonly Session[], timeMs: number): number {
  let [low, high] = [0, sessions.length];
  while (low < high) {
    const middle = low + high >> 1;
    if (sessions[middle][3] > timeMs) high = middle;
    else low = middle + 1;
  }
  return low;
}
