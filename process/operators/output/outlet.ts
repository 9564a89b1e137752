import type { Topic } from "../../../log/mod.ts";
import type { Column } from "../../api/columns.ts";
import type { Batch } from "../../columns/batch.ts";
import { NumberVector, type Vector } from "../../columns/vector.ts";
import type { Received } from "../../formats/row_change.ts";
import type { OutputPlan } from "../../plan/plan.ts";
import type { Branch } from "../flow.ts";
import type { Outbox } from "./outbox.ts";

/** The way by which a stage's rows leave for one output. */
export interface Outlet<Item = unknown> extends Branch<Item> {
  /** The size of what has not gone to the outbox yet. */
  readonly heldBytes: number;
  /** A second way in, from another node. */
  readonly further?: Branch;
  flush(received: Received): void;
}

/** Where an outlet writes to, and from which task. */
export interface Destination {
  readonly outbox: Outbox;
  readonly topic: Topic;
  readonly taskPartition: number;
}

/** The time column of an output holds the event's time, whatever a `map` did with that field. */
export function storedVector({ input: { kind, timeField } }: OutputPlan, batch: Batch, { name }: Column): Vector {
  return name === timeField && kind !== "aggregate" ? new NumberVector(batch.timesMs) : batch.vector(name);
}
