import type { Row } from "../../api/columns.ts";
import type { JoinNode } from "../../api/graph.ts";
import type { Branch } from "../flow.ts";
import type { Shuffler } from "../step.ts";

const MAX_HELD_CHARS = 2 * 1024 * 1024;

export const LEFT = 0;
export const RIGHT = 1;

/** A left event with a null key matches nothing. The row stays JSON text unless it is needed, which most right ones never are. */
export type JoinEntry = readonly [
  side: typeof LEFT | typeof RIGHT,
  key: string | null,
  timeMs: number,
  rowJson: string,
];

/** Gathers the rows of either side of a join, to be sent whole to the task that owns their key. */
export class JoinShuffler implements Shuffler<JoinEntry> {
  readonly branches: readonly Branch<Row>[];
  #entries: JoinEntry[] = [];
  #chars = 0;

  constructor(node: JoinNode) {
    const sides = [[LEFT, node.left, node.leftKey], [RIGHT, node.right, node.rightKey]] as const;
    this.branches = sides.map(([side, input, keyField]) => ({
      name: node.name,
      input,
      add: (row, timeMs, watermarkMs) => {
        const key = row[keyField] ?? null;
        if (key !== null || (side === LEFT && node.keepsUnmatched)) {
          const rowJson = JSON.stringify(row);
          this.#entries.push([side, key === null ? null : String(key), timeMs, rowJson]);
          this.#chars += rowJson.length;
        }
        return timeMs < watermarkMs;
      },
    }));
  }

  get isFull(): boolean {
    return this.#chars >= MAX_HELD_CHARS;
  }

  take(): JoinEntry[] {
    const entries = this.#entries;
    this.#entries = [];
    this.#chars = 0;
    return entries;
  }

  coarsen(watermarkMs: number): number {
    return watermarkMs;
  }
}
