import { UserError } from "../../../support/errors.ts";
import { checkOptions } from "../../api/checks.ts";
import { fieldName } from "../../api/columns.ts";
import { originOf } from "../../api/definitions.ts";
import type { AggregateNode, RowNode, TableJoinNode } from "../../api/graph.ts";
import { commonOf, type JoinKey } from "../join/declare.ts";

export interface TableJoinOptions<Left, Right, As extends string> {
  /** As in any join. It must name each of the fields that the table is keyed by. */
  readonly on: JoinKey<Left, Right>;
  /** The field to add, which holds the table's row. */
  readonly as: As;
}

/** `table` is what `latest` has declared. The join keeps that table for itself, with the recent past of each row. */
export function tableJoinOf<Left, Right>(
  name: string,
  left: RowNode,
  table: AggregateNode,
  options: TableJoinOptions<Left, Right, string>,
  keepsUnmatched: boolean,
): TableJoinNode {
  const right = table.input;
  const common = commonOf(name, [left, right], checkOptions(name, options, ["on", "as"]), keepsUnmatched);
  const [joined, keyed] = [common.rightKeys, table.keyFields].map((keys) => keys.map(fieldName));
  if (String(joined.toSorted()) !== String(keyed.toSorted())) {
    throw new UserError(
      `Cannot join ${name} on ${joined.join(" and ")}: ${table.name} is keyed by ${keyed.join(" and ")}.`,
    );
  }
  // A tombstone's key has the fields in the table's order.
  const leftKeys = keyed.map((field) => common.leftKeys[joined.indexOf(field)]);
  return {
    ...common,
    operator: "table_join",
    leftKeys,
    rightKeys: table.keyFields,
    inputs: [
      { node: left, spanFor: (span) => span },
      { node: right, spanFor: ({ fromMs, toMs }, endlessMs) => ({ fromMs: fromMs - endlessMs, toMs }) },
    ],
    definition: `the latest of ${originOf(right)} by ${keyed} for each of ${originOf(left)} by ${
      leftKeys.map(fieldName)
    }`,
  };
}
