import { fileURLToPath } from "node:url";
import type { Row } from "../../process/api/columns.ts";
import type { LookupTable } from "../../process/api/lookup_table.ts";
import { checkSchema, parseObject, Rejection } from "../../process/decode/event.ts";
import { inputFieldsOf } from "../../process/decode/input_fields.ts";
import type { Lookup } from "../../process/plan/resources.ts";
import type { EntryLine } from "../../sinks/postgres/lookup_tables.ts";
import { quote, UserError } from "../../support/errors.ts";
import { toExactJson } from "../../support/exact_json.ts";
import { existingFile } from "../settings/setting_parsers.ts";
import { declaredSetting, parseSetting } from "../settings/settings.ts";
import type { FileFlags } from "./file_flags.ts";
import { InputFile } from "./input_file.ts";

/** The one given, else the one that the table's setting names, else its own. */
export function lookupFileOf(table: LookupTable, givenPath?: string, flags: FileFlags = {}): InputFile {
  const setPath = table.setting && declaredSetting(table.setting);
  const path = givenPath ??
    (setPath ? parseSetting(table.setting!, setPath, { parse: existingFile }) : ownPathOf(table));
  return new InputFile(path, { fields: inputFieldsOf(table), needsWholeRows: !table.file }, flags);
}

function ownPathOf({ name, file }: LookupTable): string {
  if (URL.parse(file!)?.protocol === "file:") return fileURLToPath(file!);
  throw new UserError(
    `Cannot read the lookup table ${name}: "file" must be the URL of a file, ` +
      'such as new URL("./plans.csv", import.meta.url).',
  );
}

/** Throws at the first bad line, and for a file with no rows. */
export async function* readEntryLines(
  table: LookupTable,
  file: InputFile,
  signal?: AbortSignal,
): AsyncGenerator<EntryLine[]> {
  let count = 0;
  for await (const records of file.read(signal)) {
    if (file.columns?.includes(table.key) === false) {
      throw refusal(table, file, `it has no header with a column ${table.key}`);
    }
    yield records.map(({ line, bytes, problem }) => {
      const cells = problem ? new Rejection(problem) : parseObject(bytes);
      const entry = cells instanceof Rejection ? cells : checkSchema(table, cells);
      if (entry instanceof Rejection) throw refusal(table, file, `line ${line}: ${entry.reason}`);
      return { line, cells: cells as Row, entry };
    });
    count += records.length;
  }
  if (count === 0) throw refusal(table, file, "it has no rows");
}

/** Reads the file whole. A table that lives in Postgres takes rows as updates, so there the last of a key stands. */
export async function fileLookup(table: LookupTable, file: InputFile = lookupFileOf(table)): Promise<Lookup> {
  const byKey = new Map<string, Row>();
  for await (const lines of readEntryLines(table, file)) {
    for (const { line, entry } of lines) {
      const key = String(entry[table.key]);
      if (table.file && byKey.has(key) && toExactJson(byKey.get(key)) !== toExactJson(entry)) {
        throw refusal(table, file, `line ${line}: ${table.key} ${quote(key)} is there twice, with different values`);
      }
      byKey.set(key, entry);
    }
  }
  return lookupIn(byKey);
}

export function lookupIn(byKey: ReadonlyMap<string, Row>): Lookup {
  return {
    entries: [...byKey.values()],
    known: (key) => byKey.get(key) ?? null,
    fetch: () => Promise.resolve(new Map()),
  };
}

function refusal(table: LookupTable, file: InputFile, cause: string): UserError {
  return new UserError(`Cannot read ${file.name} as the lookup table ${table.name}: ${cause}.`);
}
