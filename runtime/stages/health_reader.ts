import type { Health } from "../../dashboard/health.ts";
import type { Log } from "../../log/mod.ts";
import type { Plan } from "../../process/plan/plan.ts";
import { StatusReader } from "../../process/repair/status.ts";
import type { Runtime } from "../../support/retry.ts";

/** A rate is taken against the oldest reading within this. */
const RATE_SPAN_MS = 15_000;
const MAX_LETTERS = 20;

/** What the dashboard's health page shows. Calls must not overlap. */
export function healthReader(log: Log, plans: readonly Plan[], runtime: Runtime): () => Promise<Health> {
  const reader = new StatusReader(log, plans, runtime);
  let readings: { readonly atMs: number; readonly taken: readonly number[] }[] = [];
  return async () => {
    const stages = await reader.read();
    const atMs = runtime.clock.monotonicMs();
    const taken = stages.map(({ detail }) =>
      detail.tasks.reduce((sum, task) => sum + (task?.counts?.events ?? task?.rowsTaken ?? 0), 0)
    );
    readings = readings.filter((reading) => reading.atMs > atMs - RATE_SPAN_MS);
    const [oldest] = readings;
    readings.push({ atMs, taken });
    return {
      stages: stages.map(({ status, detail }, index) => ({
        ...status,
        inputs: detail.inputs,
        // A step or a sink counts from when its task started, so its figure can go back.
        perSecond: oldest ? Math.max(0, taken[index] - oldest.taken[index]) / (atMs - oldest.atMs) * 1000 : null,
      })),
      deadLetters: reader.newestDeadLetters()
        .map(({ source, letter }) => ({
          time: letter.received_at,
          source,
          reason: letter.reason,
          event: letter.text ?? `base64:${letter.base64}`,
        }))
        .sort((a, b) => b.time.localeCompare(a.time)).slice(0, MAX_LETTERS),
    };
  };
}
