import type { z } from "zod";
import { UserError } from "../../support/errors.ts";
import { checkName } from "./checks.ts";
import { type Column, columnsOf, type Row, scalarColumns } from "./columns.ts";

export interface LookupTableOptions<Entry> {
  /** A zod object for one row. Cells come as text, and an empty one as missing. */
  readonly schema: z.ZodType<Entry>;
  /** The field that a lookup matches, as text. */
  readonly key: keyof Entry & string;
  /** A CSV file with a header, which is read when the stage starts. Without one, it is the Postgres table of its name. */
  readonly file?: URL;
  /** The name of a setting by which a user can give another file. */
  readonly setting?: string;
}

/** Reference data for `.lookup()`. */
export interface LookupTable<Entry = Row> extends LookupTableOptions<Entry> {
  readonly name: string;
  /** @internal */
  readonly columns: readonly Column[];
}

/** Declares reference data. This reads nothing. `batch` takes `NAME=FILE` in place of its file or its table. */
export function lookupTable<Entry extends object>(
  name: string,
  options: LookupTableOptions<Entry>,
): LookupTable<Entry> {
  checkName("a lookup table", name);
  const columns = columnsOf(options.schema);
  if (!columns) throw new UserError(`Cannot declare the lookup table ${name}: its schema must give a z.object().`);
  scalarColumns(columns, [options.key], `key ${name} by`);
  if (options.setting !== undefined && !options.file) {
    throw new UserError(`Cannot declare the lookup table ${name}: "setting" replaces a file, and it has none.`);
  }
  return { ...options, name, columns };
}
