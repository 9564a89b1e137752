/** Some groups of an aggregating step, by column, and the blocks in which they are sent and stored. */
import { Block, partitionOfKeyIn } from "../../log/mod.ts";
import { gather, range, withRoom } from "../../support/arrays.ts";
import { ByteList } from "../../support/byte_list.ts";
import { toExactJson } from "../../support/exact_json.ts";
import type { AccumulatorLayout, Accumulators } from "../aggregates/accumulators.ts";
import type { Reducer } from "../aggregates/reducers.ts";
import { decodeArrays, type EncodableArray, encodeArrays } from "../columns/encoding.ts";

/** This bounds an estimate. Only a group that is too large by itself makes a block much larger. */
const MAX_BLOCK_BYTES = 512 * 1024;
const BYTES_A_GROUP = 20;

/** What a block says of itself. Its first arrays are the starts, the ends, the keys' lengths and the keys. */
export interface GroupsHead<Kind> {
  readonly kind: Kind;
  readonly layout: AccumulatorLayout;
}

export class Groups {
  length = 0;
  startsMs: Float64Array = new Float64Array(8);
  /** Of a session, its end. Of a slice, the end of the last window for which its events came late. */
  endsMs: Float64Array = new Float64Array(8);
  /** Each is an item of `keys`. */
  keyNumbers: Int32Array = new Int32Array(8);

  /** Whoever adds groups makes the accumulators grow. */
  constructor(public keys: ByteList, public accumulators: Accumulators) {}

  /** Returns the group's number. */
  add(key: number, startMs: number, endMs: number): number {
    const group = this.length++;
    if (group === this.startsMs.length) {
      this.startsMs = withRoom(this.startsMs, this.length);
      this.endsMs = withRoom(this.endsMs, this.length);
      this.keyNumbers = withRoom(this.keyNumbers, this.length);
    }
    this.startsMs[group] = startMs;
    this.endsMs[group] = endMs;
    this.keyNumbers[group] = key;
    return group;
  }

  /** The partition that the group's key belongs to, among that many. */
  partitionOf(group: number, partitions: number): number {
    const { bytes, offsets } = this.keys;
    const key = this.keyNumbers[group];
    return partitionOfKeyIn(bytes, offsets[key], offsets[key + 1], partitions);
  }

  all(): Int32Array {
    return range(0, this.length);
  }

  /** `encodeRest` gives what a block holds of its groups besides their times and keys. */
  toBlocks<Kind>(
    kind: Kind,
    groups: Int32Array,
    { maxGroups = Infinity, encodeRest = (some: Int32Array) => this.accumulators.encode(some) } = {},
  ): Block[] {
    const blocks: Block[] = [];
    for (let from = 0; from < groups.length;) {
      let to = from;
      let keyBytes = 0;
      for (let sizeBytes = 0; to < groups.length && to - from < maxGroups; to++) {
        const key = this.keyNumbers[groups[to]];
        sizeBytes += BYTES_A_GROUP + this.keys.lengthOf(key) + this.accumulators.sizeBytesOf(groups[to]);
        if (sizeBytes > MAX_BLOCK_BYTES && to > from) break;
        keyBytes += this.keys.lengthOf(key);
      }
      const some = groups.subarray(from, to);
      const keys = new ByteList(new Uint8Array(keyBytes));
      for (let at = from; at < to; at++) keys.append(this.keys, this.keyNumbers[groups[at]]);
      const { layout, arrays } = encodeRest(some);
      const own = [gather(this.startsMs, some), gather(this.endsMs, some), keys.lengths(), keys.usedBytes];
      blocks.push(Block.of(encodeArrays({ kind, layout } satisfies GroupsHead<Kind>, [...own, ...arrays])));
      from = to;
    }
    return blocks;
  }
}

/** A block's groups, and what `encodeRest` gave for them. */
export interface DecodedGroups<Kind> extends GroupsHead<Kind> {
  readonly groups: Groups;
  readonly rest: readonly EncodableArray[];
}

/** `holdsAccumulators` says for which kinds the rest is the groups' accumulators. */
export function decodeGroups<Kind>(
  block: Block,
  reducer: Reducer,
  holdsAccumulators: (kind: Kind) => boolean = () => true,
): DecodedGroups<Kind> {
  const { head, arrays: [startsMs, endsMs, keyLengths, keyBytes, ...rest] } = decodeArrays<GroupsHead<Kind>>(
    block.content(),
  );
  const groups = new Groups(
    ByteList.of(keyBytes as Uint8Array, keyLengths as Int32Array),
    reducer.createAccumulators(),
  );
  groups.length = startsMs.length;
  groups.startsMs = startsMs as Float64Array;
  groups.endsMs = endsMs as Float64Array;
  groups.keyNumbers = groups.all();
  if (holdsAccumulators(head.kind)) groups.accumulators.decode(groups.length, head.layout, rest);
  return { ...head, groups, rest };
}

/** A group as format 1 has it. */
export interface PlainGroup {
  readonly startMs: number;
  readonly endMs: number;
  readonly key: readonly unknown[];
  readonly state: unknown;
}

export function groupsOf(plain: readonly PlainGroup[], reducer: Reducer): Groups {
  const groups = new Groups(new ByteList(), reducer.createAccumulators());
  groups.accumulators.grow(plain.length);
  for (const { startMs, endMs, key, state } of plain) {
    groups.keys.writeText(toExactJson(key));
    groups.accumulators.setState(groups.add(groups.keys.close(), startMs, endMs), state);
  }
  return groups;
}
