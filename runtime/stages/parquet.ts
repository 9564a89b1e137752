import type { Log } from "../../log/mod.ts";
import type { Plan } from "../../process/plan/plan.ts";
import { Lake } from "../../sinks/parquet/lake.ts";
import { runParquetSink } from "../../sinks/parquet/parquet_sink.ts";
import { openStore } from "../open_store.ts";
import type { Settings } from "../settings/settings.ts";
import { ParquetEncoder } from "./parquet_encoder.ts";
import { allOf, openTopology, type Service } from "./service.ts";

/** It shares nothing with the tables' sink but the process, so either goes on while the other's store is down. */
export function parquetStage(
  log: Log,
  plans: readonly Plan[],
  settings: Settings,
  onLocation: (location: string) => void,
): Service {
  const withParquet = plans.filter((plan) => plan.parquets.length > 0);
  if (withParquet.length === 0) return allOf([]);
  const store = openStore(settings);
  onLocation(store.location);
  const roll = { rollBytes: settings.parquetRollMib * 1024 * 1024, rollMs: settings.parquetRollMs };
  return async (runtime, onReadiness) => {
    using encoder = new ParquetEncoder();
    const ready = { tasks: false, store: true };
    const note = (part: keyof typeof ready) => (isReady: boolean) => {
      ready[part] = isReady;
      onReadiness(ready.tasks && ready.store);
    };
    const lake = new Lake({ log, store, ...runtime, encode: encoder.encode, onAvailability: note("store") });
    const shared = { log, lake, roll, acceptGaps: settings.acceptGaps };
    await allOf(withParquet.map((plan): Service => async (runtime, onReadiness) => {
      await runParquetSink(
        { ...shared, topology: await openTopology(log, plan, settings, runtime), onReadiness },
        runtime,
      );
    }))(runtime, note("tasks"));
  };
}
