import { getHeapStatistics } from "node:v8";
import { StateBudget } from "../process/state/state_budget.ts";
import type { Settings } from "./settings/settings.ts";

/** The rest of the heap is for output, and for garbage that has yet to be collected. */
const MAX_SHARE_OF_HEAP = 1 / 3;

/** The workers of a process share the memory for state equally. Each is a thread, with a heap of its own. */
export function workerLimitBytes({ stateLimitMib }: Pick<Settings, "stateLimitMib">, workerCount: number): number {
  return Math.min(stateLimitMib * 1024 * 1024 / workerCount, getHeapStatistics().heap_size_limit * MAX_SHARE_OF_HEAP);
}

export function stateBudgetOf(settings: Pick<Settings, "stateLimitMib">, workerCount = 1): StateBudget {
  return new StateBudget(workerLimitBytes(settings, workerCount));
}
