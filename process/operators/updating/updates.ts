import { toExactJson } from "../../../support/exact_json.ts";
import type { Row } from "../../api/columns.ts";
import type { AggregateNode } from "../../api/graph.ts";
import { Batch, MAX_BATCH_ROWS } from "../../columns/batch.ts";
import { Rejection } from "../../decode/event.ts";
import type { Key } from "../../formats/row_change.ts";
import type { Update } from "../flow.ts";
import { rowsOfGroup } from "../grouping/group_rows.ts";
import type { OperatorListener } from "../step.ts";

/** One window and key. With no windows it starts at 0. */
export interface Group {
  readonly startMs: number;
  readonly key: Key;
  readonly keyJson: string;
}

/** What a group gives at some moment. */
export interface Outcome {
  readonly rows: readonly Row[];
  readonly failure?: string;
}

export const NOTHING: Outcome = { rows: [] };

interface Listed {
  readonly rows: Row[];
  readonly timesMs: number[];
  readonly ids: string[];
}

/** Gathers the rows that differ between two outcomes of some groups, and gives them in batches. */
export class Updates {
  #removals = noRows();
  #additions = noRows();

  constructor(
    private readonly node: AggregateNode,
    private readonly listener: OperatorListener,
    private readonly give: (batch: Batch, update: Update) => void,
  ) {}

  /** A group that has no state has no rows. */
  outcomeOf({ startMs, key }: Group, state: unknown): Outcome {
    if (state === undefined) return NOTHING;
    const { node } = this;
    return {
      rows: rowsOfGroup(node, startMs, this.#endOf(startMs), key, state),
      failure: node.reducer.failureIn?.(state),
    };
  }

  add({ startMs, keyJson }: Group, before: Outcome, after: Outcome): void {
    if (after.failure && !before.failure) {
      this.listener.onRejected(after.rows[0] ?? {}, new Rejection(`the step ${this.node.name} threw ${after.failure}`));
    }
    const timeMs = this.#endOf(startMs) - 1;
    for (let place = 0; place < Math.max(before.rows.length, after.rows.length); place++) {
      if (this.#isSame(before.rows[place], after.rows[place])) continue;
      const id = `${this.node.windows ? startMs : ""}${keyJson}${this.node.reducer.rowsOf ? place + 1 : ""}`;
      list(this.#removals, before.rows[place], timeMs, id);
      list(this.#additions, after.rows[place], timeMs, id);
      if (Math.max(this.#removals.ids.length, this.#additions.ids.length) === MAX_BATCH_ROWS) this.flush();
    }
  }

  flush(): void {
    for (
      const [kind, { rows, timesMs, ids }] of [["removals", this.#removals], ["additions", this.#additions]] as const
    ) {
      if (ids.length > 0) this.give(Batch.ofRows(rows, new Float64Array(timesMs)), { kind, ids });
    }
    this.#removals = noRows();
    this.#additions = noRows();
  }

  #endOf(startMs: number): number {
    return this.node.windows?.endOf(startMs) ?? 1;
  }

  #isSame(a: Row | undefined, b: Row | undefined): boolean {
    return a !== undefined && b !== undefined &&
      this.node.columns.every(({ name, type }) =>
        a[name] === b[name] || (type === "json" && toExactJson(a[name]) === toExactJson(b[name]))
      );
  }
}

function noRows(): Listed {
  return { rows: [], timesMs: [], ids: [] };
}

function list({ rows, timesMs, ids }: Listed, row: Row | undefined, timeMs: number, id: string): void {
  if (!row) return;
  rows.push(row);
  timesMs.push(timeMs);
  ids.push(id);
}
