/** The entry of each further thread of `process --workers N`. */
import { systemClock } from "../../support/clock.ts";
import { UserError } from "../../support/errors.ts";
import type { Meter } from "../../support/meter.ts";
import { Reporter } from "../../support/reporter.ts";
import { withLog } from "../open_log.ts";
import { loadPlans } from "../pipelines.ts";
import { stateBudgetOf } from "../state_budget.ts";
import { type FromWorker, type ToWorker, worker } from "./process.ts";

const scope = self as unknown as {
  postMessage(message: FromWorker): void;
  onmessage(event: MessageEvent<ToWorker>): void;
};
const stop = new AbortController();
let isolatesFailures = false;

scope.onmessage = async ({ data }) => {
  if (data === "stop") return stop.abort();
  if (data === "isolate failures") return void (isolatesFailures = true);
  const reporter = new Reporter((line) => scope.postMessage({ line }), systemClock);
  const meter: Meter = (...measured) => scope.postMessage({ measured });
  const runtime = {
    clock: systemClock,
    reporter,
    meter,
    signal: stop.signal,
    isolatesFailures: () => isolatesFailures,
  };
  try {
    const plans = await loadPlans(data.pipelines, data.settings);
    const budget = stateBudgetOf(data.settings, data.workerCount);
    await withLog(
      data.settings,
      runtime,
      async (log) =>
        (await worker(log, plans, data.settings, budget, runtime))(
          runtime,
          (isReady) => scope.postMessage({ isReady }),
        ),
    );
    scope.postMessage({ ended: {} });
  } catch (error) {
    if (error === stop.signal.reason) scope.postMessage({ ended: {} });
    else if (error instanceof UserError) scope.postMessage({ ended: { problem: error.message } });
    else scope.postMessage({ ended: { stack: (error as Error).stack ?? String(error) } });
  }
};
