import type { Row } from "../../../process/api/columns.ts";
import { checkSchema } from "../../../process/decode/event.ts";
import type { Plan } from "../../../process/plan/plan.ts";
import { CollectorClient } from "../../../producers/collector_client.ts";
import { history, paced } from "../../../producers/generators/generator.ts";
import { withDatabase } from "../../../runtime/open_database.ts";
import type { Settings } from "../../../runtime/settings/settings.ts";
import { ensureLookupTable, loadEntries } from "../../../sinks/postgres/lookup_tables.ts";
import { sleep } from "../../../support/clock.ts";
import { UserError } from "../../../support/errors.ts";
import { type Runtime, runTogether } from "../../../support/retry.ts";
import { toBytes } from "../../../support/text.ts";
import { GENERATORS, MADE_UP_TABLES } from "./generators.ts";

/** An hour, and the window that it begins in. */
const HISTORY_MS = 66 * 60_000;
const PAST_POLL_MS = 4 * 60_000;
const LIVE_POLL_MS = 10_000;
const MAX_EVENTS_A_REQUEST = 5000;
/** Low enough for an hour of them to be in the tables within seconds. The other sources keep their usual rate. */
const RATES_PER_SECOND: Record<string, number> = { web_traffic: 5, sensors: 4, clicks: 1, purchases: 1 };

/** Loads the lookup tables, posts an hour of the past to every source, and then goes on in the present. */
export async function feedDemo(
  plans: readonly Plan[],
  settings: Settings,
  collectorUrl: string,
  runtime: Runtime,
): Promise<void> {
  await withDatabase(settings, runtime, async (database) => {
    for (const table of plans.flatMap((plan) => plan.lookupTables).filter(({ file }) => !file)) {
      const entries = MADE_UP_TABLES[table.name]().map((cells, line) => ({
        line,
        cells,
        entry: checkSchema(table, cells) as Row,
      }));
      await ensureLookupTable(database, table);
      await loadEntries(database, table, { batches: [entries], refusal: (cause) => new UserError(cause) });
    }
  });
  const sources = plans.flatMap((plan) => plan.sources);
  await runTogether(
    runtime,
    sources.map(({ name }) => (runtime: Runtime) =>
      feed(name, new CollectorClient(collectorUrl, name, runtime, settings.tokens?.[0]), runtime)
    ),
  );
}

async function feed(source: string, client: CollectorClient, runtime: Runtime): Promise<void> {
  const { generate, ratePerSecond: usualRate } = await GENERATORS[source]();
  const rate = RATES_PER_SECOND[source] ?? usualRate;
  const post = (events: readonly object[]) =>
    events.length > 0 && client.post(events.map((event) => toBytes(JSON.stringify(event))));
  const { clock, signal } = runtime;
  const nowMs = clock.nowMs();
  const eventsAMinute = Math.round(rate * 60);
  if (source === "velib") {
    // Whole polls, as from a real feed.
    const pollAt = (timeMs: number) => post(Array.from({ length: eventsAMinute }, () => generate(timeMs)));
    for (let timeMs = nowMs - HISTORY_MS; timeMs < nowMs && !signal.aborted; timeMs += PAST_POLL_MS) {
      await pollAt(timeMs);
    }
    for (; !signal.aborted; await sleep(clock, LIVE_POLL_MS, signal)) await pollAt(clock.nowMs());
    return;
  }
  // People come in waves, and machines do not.
  const thinned = (events: readonly object[], timeMs: number) =>
    source === "sensors"
      ? events
      : events.filter(() => Math.random() < 0.7 + 0.2 * Math.sin(timeMs / 5e5) + 0.1 * Math.sin(timeMs / 1.3e5));
  const past: object[] = [];
  let minuteMs = nowMs - HISTORY_MS;
  for (const events of history(generate, eventsAMinute, nowMs - HISTORY_MS, nowMs)) {
    signal.throwIfAborted();
    if (past.push(...thinned(events, minuteMs += 60_000)) >= MAX_EVENTS_A_REQUEST) await post(past.splice(0));
  }
  await post(past);
  for await (const events of paced(generate, rate, Infinity, runtime)) await post(thinned(events, clock.nowMs()));
}
