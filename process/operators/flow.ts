import { messageOf, UserError } from "../../support/errors.ts";
import { Rejection } from "../contract/event.ts";
import type { Plan, SourcePlan, StepPlan } from "../contract/plan.ts";
import type { Row } from "../declare/columns.ts";
import { pathTo, type Resources, type RowNode, type TransformNode } from "../declare/graph.ts";
import { WindowFold } from "./window_fold.ts";

const MAX_FOLDED_KEYS = 100_000;
const MAX_FOLDED_KEY_CHARS = 8 * 1024 * 1024;

/** Takes one source's events through the steps without state, and folds them for each step with state. */
export class Flow {
  readonly branches: readonly { readonly step: StepPlan; readonly fold: WindowFold; readonly slot: number }[];
  /** Inputs come before what reads them. Slot 0 is the event, and slot N + 1 what transform N gave. */
  readonly #transforms: readonly { readonly node: TransformNode; readonly inputSlot: number }[];
  readonly #slots: (Row | undefined)[] = [];

  constructor(plan: Plan, private readonly source: SourcePlan, private readonly resources: Resources) {
    const steps = plan.steps.filter((step) => step.source === source);
    const nodes: RowNode[] = [...new Set(steps.flatMap((step) => pathTo(step.node.input)))];
    this.#transforms = nodes.filter((node) => node.kind === "transform")
      .map((node) => ({ node, inputSlot: nodes.indexOf(node.input) }));
    this.branches = steps.map((step) => ({
      step,
      fold: new WindowFold(step.node),
      slot: nodes.indexOf(step.node.input),
    }));
  }

  get isFull(): boolean {
    return this.branches.some(({ fold }) => fold.size >= MAX_FOLDED_KEYS || fold.keyChars >= MAX_FOLDED_KEY_CHARS);
  }

  /** An event is late once the watermark has passed its window, or its time. One that is rejected counts nowhere. */
  add(event: Row, watermarkMs: number): "on time" | "late" | Rejection {
    const slots = this.#slots;
    const timeMs = event[this.source.node.timeField] as number;
    slots[0] = event;
    for (let index = 0; index < this.#transforms.length; index++) {
      const { node, inputSlot } = this.#transforms[index];
      const input = slots[inputSlot];
      try {
        slots[index + 1] = input && node.apply(input, this.resources);
      } catch (error) {
        // A resource that is broken says nothing about the event.
        if (error instanceof UserError) throw error;
        return new Rejection(`the step ${node.name} threw: ${messageOf(error)}`);
      }
    }
    let isLateAnywhere = false;
    for (const { step: { node: { windows } }, fold, slot } of this.branches) {
      const row = slots[slot];
      if (!row) continue;
      const startMs = windows?.startOf(timeMs) ?? 0;
      const isLate = windows ? windows.endOf(startMs) <= watermarkMs : timeMs < watermarkMs;
      fold.add(row, timeMs, startMs, isLate);
      isLateAnywhere ||= isLate;
    }
    return isLateAnywhere ? "late" : "on time";
  }
}
