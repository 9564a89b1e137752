/** Brings a whole pipeline to a stop, so that a repair can rewrite the state of its tasks. */
import { FencedError } from "../../log/mod.ts";
import { sleep } from "../../support/clock.ts";
import { TransientError } from "../../support/errors.ts";
import type { Runtime } from "../../support/retry.ts";
import type { StagePlan } from "../plan/plan.ts";
import type { Topology } from "../plan/topology.ts";
import type { TaskLogic } from "../runner/task_logic.ts";
import { TaskState } from "../runner/task_state.ts";
import type { DiskState } from "../state/disk/disk_state.ts";
import type { StateFolder } from "../state/disk/folder.ts";
import type { StateBudget } from "../state/state_budget.ts";
import { drain, type DrainOptions } from "./catching_up.ts";
import { type Cut, whileTasksHeld } from "./task_hold.ts";

const MAX_ATTEMPTS = 5;
const RETRY_MS = 500;

/** A worker has run a task while a repair held it. */
export class InterruptedError extends TransientError {
  constructor() {
    super("A worker went on with a task in the middle of the repair");
  }
}

export interface Standstill {
  readonly sourceCut: Cut;
  readonly stepCut: Cut;
}

/**
 * Pauses the sources, lets the steps take all that they have been sent, and then pauses those too. A worker that was just
 * starting a task can take it back once, so `work` may be run several times. It is not run once `isDone` holds.
 */
export async function atStandstill(
  options: DrainOptions & { isDone?(): boolean },
  runtime: Runtime,
  work: (standstill: Standstill, runtime: Runtime) => Promise<void>,
): Promise<void> {
  const { log, topology, topology: { plan } } = options;
  for (let attemptCount = 1; !options.isDone?.(); attemptCount++) {
    try {
      return await whileTasksHeld(log, topology, plan.sources, runtime, async (sourceCut, runtime) => {
        await drain(options, runtime);
        const workAtCuts = (stepCut: Cut, runtime: Runtime) => work({ sourceCut, stepCut }, runtime);
        await whileTasksHeld(log, topology, plan.steps, runtime, workAtCuts);
      });
    } catch (error) {
      const mayPass = error instanceof FencedError || error instanceof InterruptedError;
      if (!mayPass || attemptCount === MAX_ATTEMPTS) throw error;
      await sleep(runtime.clock, RETRY_MS, runtime.signal);
    }
  }
}

export interface Workspace {
  readonly topology: Topology;
  readonly budget: StateBudget;
  /** For state that does not fit in the budget. */
  readonly scratch: StateFolder;
}

/** A place for the state of a task that is held, apart from the files of its worker. It has yet to be restored. */
export function heldTaskState<Logic extends TaskLogic>(
  { topology, budget, scratch }: Workspace,
  stage: StagePlan,
  partition: number,
  createLogic: (disk: DiskState) => Logic,
  runtime: Runtime,
): TaskState<Logic> {
  return new TaskState({
    changelog: topology.changelogOf(stage, partition, budget.snapshotCommitBytes),
    budget,
    folder: topology.plan.steps.some((step) => step === stage) ? scratch : undefined,
    description: stage.name,
    createLogic,
  }, runtime);
}
