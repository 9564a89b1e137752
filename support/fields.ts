/** Reads those fields of a row. A name in the code is found at once, where one in a variable is looked up each time. */
export function fieldsReader(names: readonly string[]): (row: Record<string, unknown>) => unknown[] {
  return new Function("row", `return [${names.map((name) => `row[${JSON.stringify(name)}]`)}];`) as never;
}
