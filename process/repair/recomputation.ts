import type { Row } from "../api/columns.ts";
import { inputsOf, type RowNode, type StageNode, stagesOf, withAncestors } from "../api/graph.ts";
import { isRowPerEvent } from "../api/output.ts";
import type { Rejection } from "../decode/event.ts";
import { NO_TIME } from "../formats/progress.ts";
import type { RowChange } from "../formats/row_change.ts";
import { type Branch, Flow, type TimedRow } from "../operators/flow.ts";
import { inserter } from "../operators/output/outlets.ts";
import type { Operator, Shuffler } from "../operators/step.ts";
import { operatorOf, shufflerOf } from "../operators/step_kinds.ts";
import type { OutputPlan, Plan, SourcePlan, StepPlan } from "../plan/plan.ts";
import type { Resources } from "../plan/resources.ts";

const MAX_HELD_ROWS = 20_000;

export interface RecomputationOptions {
  readonly plan: Plan;
  /** Those whose rows are wanted. */
  readonly outputs: readonly OutputPlan[];
  readonly resources: Resources;
  readonly signal: AbortSignal;
  /** For a row that a step, or a transform after it, rejected. */
  onRejected(step: StepPlan, rejection: Rejection): void;
}

interface Step {
  readonly plan: StepPlan;
  readonly shuffler: Shuffler;
  /** Whether it must see all of its input before it gives a row. Otherwise it can give parts, which are merged later. */
  readonly holdsAll: boolean;
  operator: Operator;
  /** What the operator has given, and the flow has yet to take. */
  readonly given: TimedRow[];
}

/** A pipeline's operators with no log between them and no watermark before the end, so that nothing is late. */
export class Recomputation {
  readonly #steps: readonly Step[];
  readonly #flows: ReadonlyMap<StageNode, Flow>;
  readonly #openSessionsFromMs = new Map<RowNode, number>();
  readonly #rows: ReadonlyMap<OutputPlan, RowChange[]>;

  constructor(private readonly options: RecomputationOptions) {
    const { plan, outputs, resources } = options;
    this.#rows = new Map(outputs.map((output) => [output, []]));
    this.#steps = plan.steps.map((step) => {
      const given: TimedRow[] = [];
      const holdsAll = step.node.kind !== "aggregate" || step.node.windows?.gapMs !== undefined ||
        plan.steps.some(({ upstream }) => upstream.includes(step)) ||
        plan.stateless.some((node) => stagesOf(node).includes(step.node));
      return {
        plan: step,
        shuffler: shufflerOf(step.node),
        holdsAll,
        given,
        operator: this.#operatorOf(step, holdsAll, given),
      };
    });
    const branches = [
      ...this.#steps.flatMap(({ shuffler }) => shuffler.branches),
      ...outputs.filter(({ shape }) => isRowPerEvent(shape)).map((output): Branch<RowChange> => ({
        name: output.name,
        input: output.input,
        prepare: inserter(output),
        add: (change) => (this.#rows.get(output)!.push(change), false),
      })),
    ];
    this.#flows = new Map(
      [...plan.sources, ...plan.steps].map(({ node }) => [node, new Flow(node, plan.stateless, branches, resources)]),
    );
  }

  /** Whether a caller that can merge rows itself should `spill` and take them now, to keep memory flat. */
  get isFull(): boolean {
    return this.#steps.some(({ shuffler }) => shuffler.isFull) ||
      this.#rows.values().some((rows) => rows.length >= MAX_HELD_ROWS);
  }

  /** An estimate of the memory that spilling cannot free. */
  get heldBytes(): number {
    return this.#steps.reduce((sum, { operator }) => sum + operator.sizeBytes, 0);
  }

  addAll(
    { node }: SourcePlan,
    events: readonly Row[],
    onRejected: (rejection: Rejection, index: number) => void,
  ): Promise<void> {
    const rows = events.map((event): TimedRow => [event, event[node.timeField] as number, NO_TIME]);
    return this.#flows.get(node)!.addAll(rows, onRejected, this.options.signal);
  }

  /** Makes rows of what the last steps hold so far. A later row of the same window and key must be merged into those. */
  spill(): void {
    for (const step of this.#steps) {
      this.#feed(step);
      if (step.holdsAll) continue;
      step.operator.advance(Infinity);
      step.operator = this.#operatorOf(step.plan, false, step.given);
    }
  }

  /** Closes every window. What follows a step gets only what that has given by its watermark here, by default all. */
  async finish(watermarksMs: ReadonlyMap<StepPlan, number> = new Map()): Promise<void> {
    const { onRejected, signal } = this.options;
    for (const step of this.#steps) {
      const { plan, plan: { node }, operator, given } = step;
      const watermarkMs = watermarksMs.get(plan) ?? Infinity;
      this.#feed(step);
      const toMs = node.kind === "aggregate" ? Infinity : watermarkMs + (node.kind === "join" ? node.afterMs : 0);
      while (operator.advance(toMs) === "unfinished");
      if (node.kind === "aggregate" && node.windows?.gapMs) {
        const open = given.filter(([, timeMs]) => timeMs >= watermarkMs);
        this.#openSessionsFromMs.set(
          node,
          open.reduce((first, [row]) => Math.min(first, row[node.timeField] as number), Infinity),
        );
      }
      const rows = given.splice(0).filter(([, timeMs]) => node.kind !== "aggregate" || timeMs < watermarkMs);
      await this.#flows.get(node)!.addAll(rows, (rejection) => onRejected(plan, rejection), signal);
    }
  }

  /**
   * After `finish`: the time from which rows that follow sessions are not final. A late event may have tied a session
   * that has been given to one that is still open, and the running step will give only its own part of that.
   */
  unsettledFromMs({ input }: OutputPlan): number {
    return Math.min(...withAncestors(inputsOf(input)).map((node) => this.#openSessionsFromMs.get(node) ?? Infinity));
  }

  takeRows(output: OutputPlan): RowChange[] {
    return this.#rows.get(output)!.splice(0);
  }

  #feed({ shuffler, operator }: Step): void {
    for (const entry of shuffler.take()) operator.accept(entry);
    // Nothing here is stored, so this only lets the operator forget what has changed.
    operator.takeChanges();
  }

  #operatorOf(plan: StepPlan, holdsAll: boolean, given: TimedRow[]): Operator {
    const { node } = plan;
    const lists = [...this.#rows].filter(([output]) => output.shape === node).map(([, rows]) => rows);
    return operatorOf(node, {
      onRow: holdsAll ? (row, timeMs) => void given.push([row, timeMs, NO_TIME]) : undefined,
      onChange: (change) => change[0] !== "drop" && lists.forEach((rows) => rows.push(change)),
      onRejected: (_, rejection) => this.options.onRejected(plan, rejection),
    });
  }
}
