import { fileURLToPath } from "node:url";
import { readCsvRows } from "../ingest/formats/csv_rows.ts";
import { Rejection, validate } from "../process/contract/event.ts";
import type { Lookup } from "../process/contract/resources.ts";
import type { LookupTable } from "../process/declare/lookup_table.ts";
import type { NumberedEntry } from "../sinks/postgres/lookup_tables.ts";
import { messageOf, quote, UserError } from "../support/errors.ts";
import { userPath } from "./paths.ts";
import { existingFile } from "./setting_parsers.ts";
import { declaredSetting, parseSetting } from "./settings.ts";

export function fileLookup(table: LookupTable, givenPath?: string): Lookup {
  return lookupIn(readLookupFile(table, givenPath));
}

export function lookupIn(byKey: ReadonlyMap<string, NumberedEntry>): Lookup {
  return {
    entries: [...byKey.values()].map(({ entry }) => entry),
    known: (key) => byKey.get(key)?.entry ?? null,
    fetch: () => Promise.resolve(new Map()),
  };
}

/** Reads a lookup table's file, all or nothing: the one given, else the one that its setting names, else its own. */
export function readLookupFile(table: LookupTable, givenPath?: string): Map<string, NumberedEntry> {
  const setPath = table.setting && declaredSetting(table.setting);
  const path = givenPath
    ? userPath(givenPath)
    : setPath
    ? parseSetting(table.setting!, setPath, { parse: existingFile })
    : fileURLToPath(table.file!);
  const refusal = (cause: string) => new UserError(`Cannot read ${path} as the lookup table ${table.name}: ${cause}.`);
  let bytes: Uint8Array;
  try {
    bytes = Deno.readFileSync(path);
  } catch (error) {
    throw refusal(messageOf(error));
  }
  const csv = readCsvRows(bytes, table.key);
  if (typeof csv === "string") throw refusal(csv);
  if (csv.rows.length === 0) throw refusal("it has no rows");

  const numeric = table.columns.filter(({ type }) => type === "double" || type === "decimal").map(({ name }) => name);
  const byKey = new Map<string, NumberedEntry>();
  for (const { line, cells } of csv.rows) {
    for (const name of numeric) {
      if (csv.hasDecimalCommas && name in cells) cells[name] = cells[name].replace(/^(-?\d+),(\d+)$/, "$1.$2");
    }
    const entry = validate(table, cells);
    if (entry instanceof Rejection) throw refusal(`line ${line}: ${entry.reason}`);
    const key = String(entry[table.key]);
    // A table in Postgres takes rows as updates, so there the last one stands.
    if (table.file && byKey.has(key) && JSON.stringify(byKey.get(key)!.entry) !== JSON.stringify(entry)) {
      throw refusal(`line ${line}: ${table.key} ${quote(key)} is there twice, with different values`);
    }
    byKey.set(key, { line, entry });
  }
  return byKey;
}
