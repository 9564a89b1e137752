import type { FullJoinNode } from "../../api/graph.ts";
import { lastEndOf } from "../../api/windows.ts";
import { NEVER_MS } from "../../state/expiring_map.ts";
import { type JoinEntry, LEFT } from "../join/shuffler.ts";

/** Which events of one side an event of the other can match. All bounds are inclusive. */
export class Reach {
  constructor(private readonly node: FullJoinNode) {}

  /** The earliest time of a right event that a left one of that time matches. */
  firstRightMs(leftMs: number): number {
    return this.node.windows?.startOf(leftMs) ?? Math.max(leftMs - this.node.beforeMs, -NEVER_MS);
  }

  lastRightMs([, , leftMs, , , untilMs = NEVER_MS]: JoinEntry): number {
    return this.node.windows
      ? lastEndOf(this.node.windows, leftMs) - 1
      : Math.min(leftMs + this.node.afterMs, untilMs as number);
  }

  /** The time under which an event is held. With `until`, a left one is held under the last time that it matches. */
  heldAtMs(entry: JoinEntry): number {
    return entry[0] === LEFT && this.node.until ? this.lastRightMs(entry) : entry[2];
  }

  /** The left events that a right one of that time can match are held under these times. */
  firstLeftMs(rightMs: number): number {
    const { windows, until, afterMs } = this.node;
    return windows?.startOf(rightMs) ?? (until ? rightMs : Math.max(rightMs - afterMs, -NEVER_MS));
  }

  lastLeftMs(rightMs: number): number {
    const { windows, until, beforeMs, afterMs } = this.node;
    return windows ? lastEndOf(windows, rightMs) - 1 : Math.min(rightMs + beforeMs + (until ? afterMs : 0), NEVER_MS);
  }

  /** Once the watermark has passed this, all of the event's matches have come. */
  dueMs(entry: JoinEntry): number {
    if (entry[0] === LEFT) return Math.max(entry[2], this.lastRightMs(entry));
    return this.node.windows ? lastEndOf(this.node.windows, entry[2]) - 1 : entry[2] + this.node.beforeMs;
  }
}
