import { quote, UserError } from "../../support/errors.ts";
import { checkDistinct, checkName } from "./checks.ts";
import { type Column, findColumn } from "./columns.ts";
import type { StepNode } from "./graph.ts";
import type { Target } from "./targets.ts";

const MAX_COLUMN_NAME_BYTES = 63;

/** The fields of `Event` that hold a `Value`, or nothing. */
export type FieldOf<Event, Value> =
  & { [K in keyof Event]-?: Event[K] extends Value | null | undefined ? K : never }[keyof Event]
  & string;

/** A result and the places it goes to. A pipeline is a list of these. */
export interface Output {
  /** @internal */
  readonly node: StepNode;
  /** @internal */
  readonly targets: readonly Target[];
}

/** The rows of a step. */
export interface Results {
  to(...targets: [Target, ...Target[]]): Output;
}

export function resultsOf(node: StepNode): Results {
  checkName("a step", node.name);
  const names = [...node.keys, ...node.reducer.columns].map((column) => column.name);
  if (node.windows) names.push(node.timeColumn, "window_end", "is_closed", "accumulators");
  checkDistinct(`a second column of ${node.name}`, names);
  const unfit = names.find((name) => name === "" || new TextEncoder().encode(name).length > MAX_COLUMN_NAME_BYTES);
  if (unfit !== undefined) {
    throw new UserError(`Cannot name a column ${quote(unfit)}: it must have 1 to ${MAX_COLUMN_NAME_BYTES} bytes.`);
  }
  return {
    to(...targets) {
      if (node.windows || targets.every((target) => target.kind === "table")) return { node, targets };
      throw new UserError(`Cannot send ${node.name} to a topic: it has no windows, so no row of it is ever final.`);
    },
  };
}

/** Only these can be keys, or columns of a table. */
export function scalarColumns(columns: readonly Column[], fields: readonly string[], action: string): Column[] {
  return fields.map((field) => {
    const column = findColumn(columns, field, action);
    if (column.type !== "json") return column;
    throw new UserError(
      `Cannot ${action} ${quote(field)}: it must be text, a number, a boolean or a timestamp. ` +
        "If its schema ends in a transform, add what that gives, as in .pipe(z.string()).",
    );
  });
}
