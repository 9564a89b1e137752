/**
 * Goes between vectors and row objects, with code that is made once for each list of fields. A name in the code is found
 * at once, where one in a variable is looked up for every row.
 */
import type { Row } from "../api/columns.ts";
import { ABSENT, type Vector } from "./vector.ts";

type RowMaker = (vectors: readonly Vector[], count: number, absent: symbol) => Row[];

/** The names come from declarations, so these are few. */
const makers = new Map<string, RowMaker>();
const readers = new Map<string, (rows: readonly Row[]) => unknown[]>();

export function rowsOf(vectors: ReadonlyMap<string, Vector>, count: number): Row[] {
  const names = [...vectors.keys()].map((name) => JSON.stringify(name));
  let make = makers.get(names.join());
  if (!make) {
    const each = (code: (name: string, at: number) => string, separator = " ") => names.map(code).join(separator);
    make = new Function(
      "vectors",
      "count",
      "absent",
      `${each((_, at) => `const vector${at} = vectors[${at}];`)}
      const rows = new Array(count);
      for (let row = 0; row < count; row++) {
        ${each((_, at) => `const field${at} = vector${at}.fieldAt(row);`)}
        if (${each((_, at) => `field${at} === absent ||`)} false) {
          const partial = rows[row] = {};
          ${each((name, at) => `if (field${at} !== absent) partial[${name}] = field${at};`)}
        } else rows[row] = { ${each((name, at) => `${name}: field${at}`, ", ")} };
      }
      return rows;`,
    ) as RowMaker;
    makers.set(names.join(), make);
  }
  return make([...vectors.values()], count, ABSENT);
}

export function fieldOfEach(rows: readonly Row[], name: string): unknown[] {
  let read = readers.get(name);
  if (!read) {
    read = new Function("rows", `return rows.map((row) => row[${JSON.stringify(name)}]);`) as () => unknown[];
    readers.set(name, read);
  }
  return read(rows);
}
