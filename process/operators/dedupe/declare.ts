import { formatDuration } from "../../../support/duration.ts";
import { UserError } from "../../../support/errors.ts";
import { keyedInputOf } from "../../api/definitions.ts";
import { type DedupeNode, type KeyedNode, stagesOf } from "../../api/graph.ts";

/** The form of `dedupe` that goes by time of receipt. It has the name, input and keys of the other. */
export function dedupeByReceiptOf(
  { name, input, keys, timeField }: Pick<KeyedNode, "name" | "input" | "keys" | "timeField">,
  withinMs: number,
): DedupeNode {
  const step = stagesOf(input).find(({ kind }) => kind !== "source");
  if (step) {
    throw new UserError(
      `Cannot dedupe ${name} by receipt: the rows of ${step.name} have no time of receipt. Dedupe before it.`,
    );
  }
  return {
    kind: "dedupe",
    operator: "dedupe",
    name,
    columns: input.columns,
    timeField,
    inputs: [{ node: input, spanFor: (span) => span }],
    definition: `no repeats received within ${formatDuration(withinMs)} ${keyedInputOf(input, keys)}`,
    input,
    keys,
    withinMs,
  };
}
