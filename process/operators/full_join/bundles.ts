/**
 * Unless a join gives every pair as it comes, a right event only waits to be looked at. Those of one key and second then travel
 * and are held as one entry, whose text has a line for each. That spares most of the objects that the events would take.
 */
import { Block } from "../../../log/mod.ts";
import { ByteList } from "../../../support/byte_list.ts";
import { parseTypedJson } from "../../../support/exact_json.ts";
import { concatBytes, toBytes, toText } from "../../../support/text.ts";
import type { Scalar } from "../../api/columns.ts";
import type { FullJoinNode } from "../../api/graph.ts";
import { hashOfJson } from "../../state/disk/key_text.ts";
import { type JoinEntry, RIGHT } from "../join/shuffler.ts";
import type { Moment } from "./held_events.ts";

const SPAN_MS = 1000;
const MAX_BLOCK_BYTES = 256 * 1024;
const TAB = 0x09;
const LINE_FEED = 0x0a;

export function hasBundles({ match }: FullJoinNode): boolean {
  return match !== "all";
}

/** A bundle has the time of its last millisecond. */
export function bundleTimeOf(timeMs: number): number {
  return Math.min(Math.floor(timeMs / SPAN_MS) * SPAN_MS + SPAN_MS - 1, Number.MAX_SAFE_INTEGER);
}

/** The right events that a task has yet to send. Their lines are held as bytes, which the garbage collector need not move. */
export class Bundler {
  /** JSON holds no tab and no line break. */
  readonly #lines = new ByteList();
  /** By time and then by key, the length of a bundle's text, and the numbers of its lines. */
  readonly #bundles = new Map<number, Map<string, [chars: number, ...lines: number[]]>>();

  get sizeBytes(): number {
    return this.#lines.lengthBytes;
  }

  add(key: string, timeMs: number, order: number, sortJson: string, rowJson: string): void {
    const lines = this.#lines;
    const fromBytes = lines.lengthBytes;
    for (const number of [timeMs, order]) {
      lines.writeNumber(number);
      lines.writeByte(TAB);
    }
    const chars = lines.lengthBytes - fromBytes + sortJson.length + rowJson.length + 2;
    lines.writeText(sortJson);
    lines.writeByte(TAB);
    lines.writeText(rowJson);
    lines.writeByte(LINE_FEED);
    let byKey = this.#bundles.get(bundleTimeOf(timeMs));
    if (!byKey) this.#bundles.set(bundleTimeOf(timeMs), byKey = new Map());
    const bundle = byKey.get(key);
    if (!bundle) return void byKey.set(key, [chars, lines.close()]);
    bundle[0] += chars;
    bundle.push(lines.close());
  }

  /** A block begins with a line that lists each bundle's key, time and length. Their texts follow as they are. */
  *takeBlocks(ownerCount: number): Generator<readonly [owner: number, Block]> {
    const drafts = Array.from({ length: ownerCount }, () => ({ head: [] as unknown[], text: new ByteList() }));
    const finish = (owner: number) => {
      const { head, text } = drafts[owner];
      const block = Block.of(concatBytes([toBytes(`${JSON.stringify(head)}\n`), text.usedBytes]));
      head.length = 0;
      text.clear();
      return [owner, block] as const;
    };
    for (const [timeMs, byKey] of this.#bundles) {
      for (const [key, bundle] of byKey) {
        const owner = hashOfJson(JSON.stringify(key)) % ownerCount;
        const { head, text } = drafts[owner];
        head.push(key, timeMs, bundle[0]);
        for (let at = 1; at < bundle.length; at++) text.append(this.#lines, bundle[at]);
        if (text.lengthBytes >= MAX_BLOCK_BYTES) yield finish(owner);
      }
    }
    for (let owner = 0; owner < ownerCount; owner++) if (drafts[owner].head.length > 0) yield finish(owner);
    this.#bundles.clear();
    this.#lines.clear();
  }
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
