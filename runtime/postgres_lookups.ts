import type { LookupTable } from "../process/api/lookup_table.ts";
import { cachedLookup } from "../process/operators/lookup/lookup_cache.ts";
import type { Lookup } from "../process/plan/resources.ts";
import type { Database } from "../sinks/postgres/database.ts";
import { type Runtime, unlessAborted, waitFor } from "../support/retry.ts";
import type { Settings } from "./settings/settings.ts";
import type { Service } from "./stages/service.ts";

/** Undefined for a table that is in a file. */
export function postgresLookup(
  table: LookupTable,
  getDatabase: () => Promise<Database>,
  { clock, reporter }: Runtime,
): Lookup | undefined {
  if (table.file) return undefined;
  return cachedLookup(async (keys, signal) => {
    const { readEntries } = await import("../sinks/postgres/lookup_tables.ts");
    const read = async () => readEntries(await getDatabase(), table, keys);
    const entries = await waitFor({ clock, reporter, signal }, () => unlessAborted(read(), signal));
    if (entries) return entries;
    reporter.sayOnce(
      `There is no table ${table.name} yet, so nothing is found in it. \`load ${table.name} FILE\` makes it.`,
    );
    return new Map();
  }, clock);
}

/** Postgres for a stage that may never need it: `run` neither starts it nor connects before the first `get`. */
export function databaseOnDemand(
  settings: Settings,
): { get(): Promise<Database>; run: Service } {
  const [wanted, opened] = [Promise.withResolvers<void>(), Promise.withResolvers<Database>()];
  return {
    get() {
      wanted.resolve();
      return opened.promise;
    },
    async run(runtime, onReadiness) {
      onReadiness(true);
      await unlessAborted(wanted.promise, runtime.signal);
      const { watchDatabase, withDatabase } = await import("./open_database.ts");
      await withDatabase(settings, runtime, (database, _, runtime) => {
        opened.resolve(database);
        return watchDatabase(database)(runtime, onReadiness);
      });
    },
  };
}
