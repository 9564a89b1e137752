import { fileURLToPath } from "node:url";
import { readCsvRows } from "../ingest/formats/csv_rows.ts";
import { Rejection, validate } from "../process/contract/event.ts";
import type { Row } from "../process/declare/columns.ts";
import type { LookupEntries } from "../process/declare/graph.ts";
import type { LookupTable } from "../process/declare/lookup_table.ts";
import { messageOf, quote, UserError } from "../support/errors.ts";
import { userPath } from "./paths.ts";
import { existingFile } from "./setting_parsers.ts";
import { declaredSetting } from "./settings.ts";

/** Reads a lookup table's file, all or nothing: the one given, else the one that its setting names, else its own. */
export function loadLookupTable(table: LookupTable, givenPath: string | undefined): LookupEntries {
  const path = givenPath
    ? userPath(givenPath)
    : (table.setting && declaredSetting(table.setting, existingFile)) || fileURLToPath(table.file);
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

  const numeric = table.columns.filter(({ type }) => type === "double").map(({ name }) => name);
  const byKey = new Map<string, Row>();
  for (const { line, cells } of csv.rows) {
    for (const name of numeric) {
      if (csv.hasDecimalCommas && name in cells) cells[name] = cells[name].replace(/^(-?\d+),(\d+)$/, "$1.$2");
    }
    const entry = validate(table, cells);
    if (entry instanceof Rejection) throw refusal(`line ${line}: ${entry.reason}`);
    const key = String(entry[table.key]);
    if (byKey.has(key) && JSON.stringify(byKey.get(key)) !== JSON.stringify(entry)) {
      throw refusal(`line ${line}: ${table.key} ${quote(key)} is there twice, with different values`);
    }
    byKey.set(key, entry);
  }
  return { byKey, entries: [...byKey.values()] };
}
