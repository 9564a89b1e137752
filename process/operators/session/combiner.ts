import type { Row } from "../../api/columns.ts";
import type { AggregateNode } from "../../api/graph.ts";
import { keyOf } from "../../formats/row_change.ts";
import type { Branch } from "../flow.ts";
import type { Shuffler } from "../step.ts";
import { type Session, SessionSet, united } from "./session_set.ts";

const MAX_HELD_BYTES = 16 * 1024 * 1024;
const BYTES_A_SESSION = 200;

/** Folds a task's rows into parts of sessions, so that a hot key costs one entry a commit. */
export class SessionCombiner implements Shuffler<Session> {
  readonly branches: readonly Branch<Row>[];
  #onTime = new SessionSet();
  /** Each by itself, or one that is too late for its session would take events that are on time with it. */
  #late: Session[] = [];
  #sizeBytes = 0;

  constructor(private readonly node: AggregateNode) {
    const { name, input, reducer: { prepare } } = node;
    this.branches = [{ name, input, prepare, add: (...timed) => this.#add(...timed) }];
  }

  get isFull(): boolean {
    return this.#sizeBytes >= MAX_HELD_BYTES;
  }

  take(): Session[] {
    const sessions = [...this.#onTime, ...this.#late];
    [this.#onTime, this.#late, this.#sizeBytes] = [new SessionSet(), [], 0];
    return sessions;
  }

  coarsen(watermarkMs: number): number {
    return watermarkMs;
  }

  #add(row: Row, timeMs: number, watermarkMs: number): boolean {
    const { keys, windows, reducer } = this.node;
    const [key, endMs, isLate] = [keyOf(keys, row), windows!.endOf(timeMs), timeMs < watermarkMs];
    const keyId = JSON.stringify(key);
    const others = isLate ? [] : this.#onTime.overlapping(keyId, timeMs, endMs);
    if (others.length === 0) this.#sizeBytes += BYTES_A_SESSION + 2 * keyId.length;
    const [fromMs, , values, toMs] = others.length > 0
      ? united(others, reducer.merge)
      : [timeMs, key, reducer.create(), endMs];
    const session: Session = [Math.min(fromMs, timeMs), key, reducer.add(values, row, timeMs)!, Math.max(toMs, endMs)];
    if (isLate) this.#late.push(session);
    else this.#onTime.put(keyId, session, others.length);
    return isLate;
  }
}
