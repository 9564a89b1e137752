/**
 * Unless a join gives every pair as it comes, a right event only waits to be looked at. Those of one key and second then travel
 * and are held as one entry, whose text has a line for each. That spares most of the objects that the events would take.
 */
import { Block } from "../../../log/mod.ts";
import { parseTypedJson, toTypedJson } from "../../../support/exact_json.ts";
import { toBytes, toText } from "../../../support/text.ts";
import type { Scalar } from "../../api/columns.ts";
import type { FullJoinNode } from "../../api/graph.ts";
import { type JoinEntry, RIGHT } from "../join/shuffler.ts";
import type { Moment } from "./held_events.ts";

const SPAN_MS = 1000;

export function hasBundles({ match }: FullJoinNode): boolean {
  return match !== "all";
}

/** A bundle has the time of its last millisecond. */
export function bundleTimeOf(timeMs: number): number {
  return Math.min(Math.floor(timeMs / SPAN_MS) * SPAN_MS + SPAN_MS - 1, Number.MAX_SAFE_INTEGER);
}

/** JSON holds no tab and no line break. */
export function lineOf(timeMs: number, order: number, sortValues: readonly Scalar[], rowJson: string): string {
  return `${timeMs}\t${order}\t${toTypedJson(sortValues)}\t${rowJson}\n`;
}

/** A block begins with a line that lists each bundle's key, time and length. Their texts follow as they are. */
export function blockOf(bundles: readonly JoinEntry[]): Block {
  const head = JSON.stringify(bundles.flatMap(([, key, timeMs, text]) => [key, timeMs, text.length]));
  return Block.of(toBytes(`${head}\n${bundles.map(([, , , text]) => text).join("")}`));
}

export function bundlesIn(block: Block): JoinEntry[] {
  const text = toText(block.content());
  let from = text.indexOf("\n") + 1;
  const head = JSON.parse(text.slice(0, from));
  const bundles: JoinEntry[] = [];
  for (let at = 0; at < head.length; at += 3) {
    bundles.push([RIGHT, head[at], head[at + 1], text.slice(from, from += head[at + 2])]);
  }
  return bundles;
}

/** The events of `[fromMs, toMs]` in some bundles. Those of one second come together, in no order. */
export function* unbundled(moments: Iterable<Moment>, fromMs: number, toMs: number): Generator<Moment> {
  for (const [bundles, key, bundleMs] of moments) {
    const entries: JoinEntry[] = [];
    for (const [, , , text] of bundles) {
      for (let from = 0, to; (to = text.indexOf("\n", from)) >= 0; from = to + 1) {
        const orderAt = text.indexOf("\t", from) + 1;
        const timeMs = Number(text.slice(from, orderAt - 1));
        if (timeMs < fromMs || timeMs > toMs) continue;
        const valuesAt = text.indexOf("\t", orderAt) + 1;
        const rowAt = text.indexOf("\t", valuesAt) + 1;
        const sortValues = parseTypedJson<Scalar[]>(text.slice(valuesAt, rowAt - 1));
        entries.push([
          RIGHT,
          key,
          timeMs,
          text.slice(rowAt, to),
          Number(text.slice(orderAt, valuesAt - 1)),
          sortValues,
        ]);
      }
    }
    if (entries.length > 0) yield [entries, key, bundleMs];
  }
}
