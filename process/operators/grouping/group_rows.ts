/** Makes row objects of a group's state. */
import type { ByteList } from "../../../support/byte_list.ts";
import { parseExactJson } from "../../../support/exact_json.ts";
import type { Reducer } from "../../aggregates/reducers.ts";
import type { Row, Scalar } from "../../api/columns.ts";
import type { AggregateNode } from "../../api/graph.ts";
import { keyFieldsOf } from "../../formats/group_key.ts";
import type { Key } from "../../formats/row_change.ts";

export function keysOf(node: AggregateNode, keys: ByteList, numbers: Int32Array): Key[] {
  const fields = keyFieldsOf(keys, numbers, node.keys);
  return Array.from(numbers, (_, at) => fields.map((field) => field.fieldAt(at) as Scalar));
}

/** It is one row, unless the step gives ranks. */
export function rowsOfGroup(node: AggregateNode, startMs: number, endMs: number, key: Key, state: unknown): Row[] {
  const { showsWindow, timeField, keys, reducer } = node;
  const begin = () => {
    const row: Row = showsWindow ? { [timeField]: startMs, window_end: endMs } : {};
    for (let index = 0; index < keys.length; index++) row[keys[index].name] = key[index];
    return row;
  };
  return reducer.rowsOf?.(state, begin) ?? [withResults(begin(), reducer, state)];
}

/** This changes the row. */
export function withResults(row: Row, reducer: Reducer, state: unknown): Row {
  const results = reducer.results(state);
  reducer.columns.forEach(({ name, type }, index) => {
    row[name] = type === "json" && results[index] !== null ? parseExactJson(results[index] as string) : results[index];
  });
  return row;
}
