import { sizeInMemoryBytes } from "../../support/json.ts";
import type { Row } from "../declare/columns.ts";
import type { JoinNode } from "../declare/graph.ts";
import type { Branch } from "./flow.ts";
import type { Feeder } from "./step.ts";

const MAX_HELD_BYTES = 16 * 1024 * 1024;

export const LEFT = 0;
export const RIGHT = 1;

/** A left event with a null key matches nothing. */
export type JoinEntry = readonly [side: typeof LEFT | typeof RIGHT, key: string | null, timeMs: number, row: Row];

/** Gathers the rows of either side of a join, to be sent whole to the task that owns their key. */
export class JoinFeeder implements Feeder<JoinEntry> {
  readonly branches: readonly Branch<Row>[];
  #entries: JoinEntry[] = [];
  #sizeBytes = 0;

  constructor(node: JoinNode) {
    const sides = [[LEFT, node.left, node.leftKey], [RIGHT, node.right, node.rightKey]] as const;
    this.branches = sides.map(([side, input, keyField]) => ({
      name: node.name,
      input,
      add: (row, timeMs, watermarkMs) => {
        const key = row[keyField] ?? null;
        if (key !== null || (side === LEFT && node.keepsUnmatched)) {
          this.#entries.push([side, key === null ? null : String(key), timeMs, row]);
          this.#sizeBytes += sizeInMemoryBytes(row);
        }
        return timeMs < watermarkMs;
      },
    }));
  }

  get isFull(): boolean {
    return this.#sizeBytes >= MAX_HELD_BYTES;
  }

  take(): JoinEntry[] {
    const entries = this.#entries;
    this.#entries = [];
    this.#sizeBytes = 0;
    return entries;
  }

  coarsen(watermarkMs: number): number {
    return watermarkMs;
  }
}
