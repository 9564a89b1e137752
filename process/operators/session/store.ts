import type { AggregateNode } from "../../api/graph.ts";
import { NO_TIME } from "../../formats/progress.ts";
import { DueKeys } from "../keyed/due_keys.ts";
import type { Operator, OperatorListener } from "../step.ts";
import { giveClosed } from "../window/results.ts";
import { type Session, SessionSet, united } from "./session_set.ts";

/** The session, and its key's places in a map and a tree. */
const BYTES_A_SESSION = 400;

/** The open sessions of one task's keys. An entry is a session, which replaces those that it overlaps, or a watermark. */
export class SessionStore implements Operator<Session> {
  readonly #sessions = new SessionSet();
  readonly #ends = new DueKeys();
  /** Each with whether the tables have a row at its start. They have one for each session that is not here. */
  readonly #changed = new Map<Session, boolean>();
  #storedWatermarkMs = NO_TIME;
  watermarkMs = NO_TIME;
  sizeBytes = 0;

  constructor(private readonly node: AggregateNode, private readonly listener: OperatorListener) {}

  get size(): number {
    return 1 + this.#sessions.size;
  }

  /**
   * What begins behind the watermark and outside the open sessions may belong to one that has left memory. It becomes
   * a closed row of its own, so that its events still count.
   */
  accept(part: Session): void {
    const [startMs, key, values, endMs] = part;
    const keyId = JSON.stringify(key);
    const others = this.#sessions.overlapping(keyId, startMs, endMs);
    if (startMs < this.watermarkMs && !(others[0]?.[0] <= startMs)) {
      return giveClosed(this.node, this.listener, ["amend", startMs, key, values, endMs], null, NO_TIME);
    }
    const session = united([...others, part], this.node.reducer.merge);
    const shown = others.filter((other) => this.#changed.get(other) ?? true);
    for (const [shownMs] of shown) if (shownMs !== session[0]) this.listener.onChange(["drop", shownMs, key, {}]);
    this.#put(keyId, session, others);
    this.#changed.set(session, shown[0]?.[0] === session[0]);
  }

  advance(watermarkMs: number): void {
    const previousMs = this.watermarkMs;
    for (const [startMs, key, values, endMs] of this.#dropClosedBy(watermarkMs)) {
      giveClosed(this.node, this.listener, ["closed", startMs, key, values, endMs], values, previousMs);
    }
  }

  announceOpenRows(): void {
    for (const [startMs, key, values, endMs] of this.#changed.keys()) {
      this.listener.onChange(["open", startMs, key, values, endMs]);
    }
  }

  *snapshot(): Generator<Session | number> {
    yield this.watermarkMs;
    yield* this.#sessions;
  }

  takeChanges(): (Session | number)[] {
    const changes = [...this.watermarkMs > this.#storedWatermarkMs ? [this.watermarkMs] : [], ...this.#changed.keys()];
    this.#storedWatermarkMs = this.watermarkMs;
    this.#changed.clear();
    return changes;
  }

  restore(entry: Session | number): void {
    if (typeof entry === "number") return void this.#dropClosedBy(entry);
    const keyId = JSON.stringify(entry[1]);
    this.#put(keyId, entry, this.#sessions.overlapping(keyId, entry[0], entry[3]));
  }

  #put(keyId: string, session: Session, overlapped: readonly Session[]): void {
    const dueMs = this.#sessions.firstOf(keyId)?.[3];
    for (const other of overlapped) this.#release(keyId, other);
    this.#sessions.put(keyId, session, overlapped.length);
    this.sizeBytes += this.#sizeOf(keyId, session);
    this.#ends.move(keyId, dueMs, this.#sessions.firstOf(keyId)![3]);
  }

  #dropClosedBy(watermarkMs: number): Session[] {
    const closed: Session[] = [];
    for (let due; (due = this.#ends.first) && due[0] <= watermarkMs;) {
      const [dueMs, keyId] = due;
      for (const session of this.#sessions.takeEnded(keyId, watermarkMs)) {
        this.#release(keyId, session);
        closed.push(session);
      }
      this.#ends.move(keyId, dueMs, this.#sessions.firstOf(keyId)?.[3]);
    }
    this.watermarkMs = Math.max(this.watermarkMs, watermarkMs);
    return closed.sort((a, b) => a[3] - b[3]);
  }

  #release(keyId: string, session: Session): void {
    this.sizeBytes -= this.#sizeOf(keyId, session);
    this.#changed.delete(session);
  }

  #sizeOf(keyId: string, session: Session): number {
    return BYTES_A_SESSION + 2 * keyId.length + this.node.reducer.sizeBytes(session[2]);
  }
}
