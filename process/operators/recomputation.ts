import { Rejection } from "../contract/event.ts";
import type { Plan, SourcePlan, StepPlan } from "../contract/plan.ts";
import { NO_TIME } from "../contract/progress.ts";
import type { RowChange } from "../contract/window_row.ts";
import type { Row } from "../declare/columns.ts";
import type { Resources } from "../declare/graph.ts";
import { Flow } from "./flow.ts";
import { WindowStore } from "./window_store.ts";

/** A pipeline's operators with no log between them and no watermark, so that nothing is late. */
export class Recomputation {
  readonly #flows: ReadonlyMap<SourcePlan, Flow>;

  constructor(plan: Plan, resources: Resources) {
    this.#flows = new Map(plan.sources.map((source) => [source, new Flow(plan, source, resources)]));
  }

  /** Whether a caller that can merge rows itself should take them now, to keep memory flat. */
  get isFull(): boolean {
    return this.#flows.values().some((flow) => flow.isFull);
  }

  add(source: SourcePlan, event: Row): Rejection | undefined {
    const outcome = this.#flows.get(source)!.add(event, NO_TIME);
    return outcome instanceof Rejection ? outcome : undefined;
  }

  /** Closes every window, over the events added since the last call. */
  takeRows(): Map<StepPlan, RowChange[]> {
    const branches = this.#flows.values().flatMap((flow) => flow.branches);
    return new Map(branches.map(({ step, fold }) => {
      const rows: RowChange[] = [];
      const store = new WindowStore(step.node, { onChange: (row) => rows.push(row), onResult() {} });
      for (const partial of fold.take()) store.merge(partial);
      store.advance(Infinity);
      return [step, rows];
    }));
  }
}
