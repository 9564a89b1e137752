import { parseTypedJson } from "../../support/exact_json.ts";
import { type Runtime, workThrough } from "../../support/retry.ts";
import type { Row } from "../api/columns.ts";
import { inputsOf, type RowNode, type StageNode, stagesOf, withAncestors } from "../api/graph.ts";
import { isRowPerEvent } from "../api/output.ts";
import { Batch, MAX_BATCH_ROWS } from "../columns/batch.ts";
import { numbersOf } from "../columns/vector.ts";
import type { Rejections } from "../decode/decoder.ts";
import type { Rejection } from "../decode/event.ts";
import { rowChangesOf } from "../formats/change_blocks.ts";
import { NO_TIME } from "../formats/progress.ts";
import { coalesceChanges, type RowChange } from "../formats/row_change.ts";
import { type Branch, Flow, type Origins } from "../operators/flow.ts";
import { GivenRows } from "../operators/given_rows.ts";
import { inserter } from "../operators/output/message_outlets.ts";
import { upserter, withRowId } from "../operators/output/update_outlet.ts";
import type { Operator, Shuffler } from "../operators/step.ts";
import { kindOf } from "../operators/step_kinds.ts";
import { Tombstones } from "../operators/tombstones.ts";
import type { OutputPlan, Plan, SourcePlan, StepPlan } from "../plan/plan.ts";
import type { Resources } from "../plan/resources.ts";
import { DiskState } from "../state/disk/disk_state.ts";
import type { StateFolder } from "../state/disk/folder.ts";
import { RunFiles } from "../state/disk/run_files.ts";
import type { StateAccount, StateBudget } from "../state/state_budget.ts";

const MAX_HELD_ROWS = 20_000;

export interface RecomputationOptions {
  readonly plan: Plan;
  /** Those whose rows are wanted. */
  readonly outputs: readonly OutputPlan[];
  readonly resources: Resources;
  readonly budget: StateBudget;
  /** For state that does not fit in the budget. */
  readonly scratch: StateFolder;
  readonly runtime: Pick<Runtime, "clock" | "signal">;
  /** Must take the rows of every output. A later row of the same window and key has to be merged into those. */
  takeRows(): Promise<void> | void;
  /** For a row that a step, or a transform after it, rejected. */
  onRejected(step: StepPlan, rejection: Rejection): void;
}

interface Step {
  readonly plan: StepPlan;
  readonly shuffler: Shuffler;
  /** Whether it must see all of its input before it gives a row. Otherwise it can give parts, which are merged later. */
  readonly holdsAll: boolean;
  operator: Operator;
  disk: DiskState;
  readonly account: StateAccount;
  /** What the operator has given, and the flow has yet to take. */
  readonly given: GivenRows;
}

/** A pipeline's operators with no log between them and no watermark before the end, so that nothing is late. */
export class Recomputation implements Disposable {
  readonly #runs: RunFiles;
  readonly #steps: readonly Step[];
  readonly #flows: ReadonlyMap<StageNode, Flow>;
  /** Whether a shuffler has been full since the last parts were given. */
  #hasFed = false;
  readonly #openSessionsFromMs = new Map<RowNode, number>();
  readonly #rows: ReadonlyMap<OutputPlan, RowChange[]>;

  constructor(private readonly options: RecomputationOptions) {
    const { plan, outputs, resources, budget, scratch } = options;
    this.#runs = new RunFiles(scratch, budget.cache);
    this.#rows = new Map(outputs.map((output) => [output, []]));
    this.#steps = plan.steps.map((step) => {
      const given = new GivenRows();
      const holdsAll = !kindOf(step.node).hasMergeableRows ||
        plan.steps.some(({ upstream }) => upstream.includes(step)) ||
        plan.stateless.some((node) => stagesOf(node).includes(step.node));
      return {
        plan: step,
        shuffler: kindOf(step.node).createShuffler(step.node, budget.pieceBytes),
        holdsAll,
        given,
        account: budget.open(true),
        ...this.#operatorOf(step, holdsAll, given),
      };
    });
    const branches = [
      ...this.#steps.flatMap(({ shuffler }) => shuffler.branches),
      ...outputs.filter(({ shape }) => isRowPerEvent(shape)).map((output): Branch<RowChange> => ({
        name: output.name,
        input: output.input,
        prepare: (batch, reject) => batch.map(inserter(output), reject),
        add: (batch) => batch.rows().forEach((change) => this.#rows.get(output)!.push(change)),
      })),
      ...outputs.filter(({ shape }) => shape.updatedBy).map((output): Branch<RowChange> => ({
        name: output.name,
        input: output.input,
        prepare: (batch, reject) => batch.map(upserter(output), reject),
        add: (batch, { update }) =>
          batch.rows().forEach((change, row) =>
            this.#rows.get(output)!.push(withRowId(change, update!.ids[batch.origins[row]]))
          ),
      })),
    ];
    this.#flows = new Map(
      [...plan.sources, ...plan.steps].map(({ node }) => [node, new Flow(node, plan.stateless, branches, resources)]),
    );
  }

  /** Whether a caller that can merge rows cheaply should call `giveParts` now, which spares the disk. */
  get hasParts(): boolean {
    return this.#hasFed;
  }

  async addAll(
    { node }: SourcePlan,
    events: readonly Row[],
    receiptsMs: Float64Array,
    onRejected: (rejection: Rejection, index: number) => void,
  ): Promise<void> {
    for (let from = 0; from < events.length; from += MAX_BATCH_ROWS) {
      const rows = events.slice(from, from + MAX_BATCH_ROWS);
      const batch = Batch.ofRows(rows, Float64Array.from(rows, (row) => row[node.timeField] as number));
      const rejections = await this.#add(node, batch, { receiptsMs: receiptsMs.subarray(from) });
      for (const [origin, rejection] of rejections) onRejected(rejection, from + origin);
    }
  }

  tombstonesOf({ node }: SourcePlan): Tombstones {
    return new Tombstones(node, this.#steps.map(({ shuffler }) => shuffler));
  }

  /** After `finish`: all the state of a step. */
  async diskOf(plan: StepPlan): Promise<DiskState> {
    const step = this.#steps.find((step) => step.plan === plan)!;
    await this.#spill(step);
    return step.disk;
  }

  /** Gives rows of what the last steps hold so far, and has them forget it. */
  async giveParts(): Promise<void> {
    this.#hasFed = false;
    for (const step of this.#steps) {
      await this.#feed(step);
      if (step.holdsAll) continue;
      while (step.operator.advance(Infinity) === "unfinished") await this.#stayWithinBounds(step);
      step.disk[Symbol.dispose]();
      Object.assign(step, this.#operatorOf(step.plan, false, step.given));
    }
    await this.options.takeRows();
  }

  /** Closes every window. What follows a step gets only what that has given by its watermark here, by default all. */
  async finish(watermarksMs: ReadonlyMap<StepPlan, number> = new Map()): Promise<void> {
    for (const step of this.#steps) {
      const { plan, plan: { node }, operator } = step;
      const watermarkMs = watermarksMs.get(plan) ?? Infinity;
      await this.#feed(step);
      await this.#advance(step, kindOf(node).lastWatermarkMs(node, watermarkMs), watermarkMs);
      if (!operator.giveAll) continue;
      await this.#spill(step);
      for (const _ of operator.giveAll()) await this.#passOn(step, watermarkMs);
    }
    await this.options.takeRows();
  }

  [Symbol.dispose](): void {
    for (const { disk, account } of this.#steps) {
      disk[Symbol.dispose]();
      account[Symbol.dispose]();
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
    const rows = this.#rows.get(output)!.splice(0);
    // A step without windows holds nothing, so it gives a key again each time that it is fed.
    return output.shape.windows ? rows : coalesceChanges(output.shape, rows);
  }

  async #advance(step: Step, toMs: number, watermarkMs: number): Promise<void> {
    for (let isUnfinished = true; isUnfinished;) {
      isUnfinished = step.operator.advance(toMs) === "unfinished";
      await this.#passOn(step, watermarkMs);
      await this.#stayWithinBounds(step);
    }
  }

  async #passOn({ plan, plan: { node }, given }: Step, watermarkMs: number): Promise<void> {
    for (const { batch, update } of given.take()) {
      const isGiven = (row: number) => node.kind !== "aggregate" || batch.timesMs[row] < watermarkMs;
      if (node.operator === "session") {
        const startsMs = numbersOf(batch.where((row) => !isGiven(row)).vector(node.timeField));
        this.#openSessionsFromMs.set(node, Math.min(this.#openSessionsFromMs.get(node) ?? Infinity, ...startsMs));
      }
      for (const rejection of (await this.#add(node, batch.where(isGiven), { update })).values()) {
        this.options.onRejected(plan, rejection);
      }
    }
  }

  async #add(node: StageNode, batch: Batch, known: Pick<Origins, "receiptsMs" | "update">): Promise<Rejections> {
    const flow = this.#flows.get(node)!;
    const rejections: Rejections = new Map();
    const origins = {
      ...known,
      watermarksMs: new Float64Array(MAX_BATCH_ROWS).fill(NO_TIME),
      isLate: new Uint8Array(MAX_BATCH_ROWS),
    };
    for (const part of flow.partsOf(batch)) {
      flow.add(await flow.route(part, rejections, this.options.runtime.signal, known.update), origins);
      // A shuffler is never given more than it would be between two commits.
      for (const step of this.#steps.filter(({ shuffler }) => shuffler.isFull)) {
        await this.#feed(step);
        this.#hasFed = true;
      }
      await this.#takeRowsIfMany();
    }
    return rejections;
  }

  async #feed(step: Step): Promise<void> {
    for (const entry of step.shuffler.take(1).flat()) {
      step.operator.accept([typeof entry === "string" ? parseTypedJson(entry) : entry]);
      if (typeof entry !== "string" || step.operator.changedBytes! > this.options.budget.pieceBytes) {
        await this.#stayWithinBounds(step);
      }
    }
    // Some steps give rows as their input arrives, with no watermark.
    await this.#advance(step, NO_TIME, Infinity);
  }

  async #stayWithinBounds({ operator, disk, account }: Step): Promise<void> {
    operator.giveUpdates?.();
    // Nothing here is stored, so this only lets the operator forget what has changed.
    for (const part of [operator, ...Object.values(operator.furtherState ?? {})]) part.takeChanges();
    account.report(operator.sizeBytes + disk.pendingBytes);
    for (const step of this.#steps.filter(({ account }) => account.mustSpill)) await this.#spill(step);
    await this.#takeRowsIfMany();
  }

  async #spill({ operator, disk, account }: Step): Promise<void> {
    await workThrough(operator.spill(), this.options.runtime);
    await workThrough(disk.compact(), this.options.runtime);
    account.report(0);
  }

  async #takeRowsIfMany(): Promise<void> {
    if (this.#rows.values().some((rows) => rows.length >= MAX_HELD_ROWS)) await this.options.takeRows();
  }

  #operatorOf(plan: StepPlan, holdsAll: boolean, given: GivenRows): Pick<Step, "operator" | "disk"> {
    const disk = new DiskState(this.#runs, this.options.budget.pieceBytes);
    const outputs = [...this.#rows].filter(([output]) => output.shape === plan.node);
    const operator = kindOf(plan.node).createOperator(
      plan.node,
      {
        ...holdsAll ? { ...given.listener, onUpdate: undefined, onAllRows: given.listener.onUpdate } : {},
        onChanges(changes) {
          for (const [{ shape }, rows] of changes.kind === "drop" ? [] : outputs) {
            for (const change of rowChangesOf(shape, changes)) rows.push(change);
          }
        },
        onRejected: (_, rejection) => this.options.onRejected(plan, rejection),
      },
      disk,
      { partition: 0, partitions: 1 },
    );
    return { operator, disk };
  }
}
