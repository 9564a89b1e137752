import { UserError } from "../../support/errors.ts";
import { type Column, resultColumn, typeName, unitedColumns } from "./columns.ts";
import { type MergeNode, type RowNode, timeFieldAfter } from "./graph.ts";

export function mergeOf(inputs: readonly RowNode[]): MergeNode {
  const names = [...new Set(inputs.flatMap(({ columns }) => columns.map(({ name }) => name)))];
  const columns = names.map((name): Column => {
    const found = inputs.map(({ columns }) => columns.find((column) => column.name === name));
    const types = found.map((column) => column ? typeName(column) : "missing");
    const odd = types.findIndex((type) => type !== types[0]);
    if (odd < 0) {
      const isAlike = found.every((column) => column!.bigints === found[0]!.bigints);
      const isNullable = found.some((column) => column!.isNullable);
      const objects = found.every((column) => column!.fields) ? found.map((column) => column!.fields!) : undefined;
      const fields = objects && (() => unitedColumns(objects.map((fieldsOf) => fieldsOf())));
      return {
        ...resultColumn(found[0]!),
        ...found[0]!.fields && { fields },
        isNullable,
        ...!isAlike && { bigints: "when long" },
      };
    }
    throw new UserError(
      `Cannot merge ${inputs[0].name} and ${inputs[odd].name}: ${name} is ${types[0]} in one and ${types[odd]} in ` +
        "the other. Give them the same fields with a map.",
    );
  });
  const [timeField, otherTimeField] = new Set(inputs.map(timeFieldAfter));
  return { kind: "merge", name: "merge", inputs, columns, timeField: otherTimeField ? "event_time" : timeField };
}
