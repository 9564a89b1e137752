import type { Log } from "../../log/mod.ts";
import type { Plan } from "../../process/plan/plan.ts";
import { PostgresStore } from "../../sinks/postgres/postgres_store.ts";
import { runTableSink } from "../../sinks/postgres/table_sink.ts";
import { waitFor } from "../../support/retry.ts";
import { watchDatabase, withDatabase } from "../open_database.ts";
import type { Settings } from "../settings/settings.ts";
import { allOf, openTopology, type Service } from "./service.ts";

/** Postgres is neither started nor asked for when no pipeline has a table. */
export function sinkStage(
  log: Log,
  plans: readonly Plan[],
  settings: Settings,
  onPostgresUrl: (url: string) => void,
): Service {
  const withTables = plans.filter((plan) => plan.tables.length > 0);
  if (withTables.length === 0) return allOf([]);
  return (runtime, onReadiness) =>
    withDatabase(settings, runtime, async (database, url, runtime) => {
      onPostgresUrl(url);
      await waitFor(runtime, () => database.ping());
      const shared = { log, store: new PostgresStore(database), acceptGaps: settings.acceptGaps };
      const sinks = withTables.map((plan): Service => async (runtime, onReadiness) => {
        await runTableSink(
          { ...shared, topology: await openTopology(log, plan, settings, runtime), onReadiness },
          runtime,
        );
      });
      await allOf([...sinks, watchDatabase(database)])(runtime, onReadiness);
    });
}
