import sortedBtree from "sorted-btree";

const MAX_LISTED = 32;

type Timed = readonly [unknown, unknown, timeMs: number, ...unknown[]];
type Tree<Entry> = InstanceType<typeof sortedBtree.default<number, Entry>>;

/** One key's entries, at most one a millisecond. Most keys have a few, for which a plain list is far lighter than a tree. */
export type Timeline<Entry extends Timed> = Entry[] | Tree<Entry>;

/** Replaces any of the same time. It may change the timeline that it is given. */
export function withEntry<Entry extends Timed>(timeline: Timeline<Entry>, entry: Entry): Timeline<Entry> {
  if (!Array.isArray(timeline)) return (timeline.set(entry[2], entry), timeline);
  let at = timeline.length;
  while (at > 0 && timeline[at - 1][2] >= entry[2]) at--;
  const list = timeline.toSpliced(at, timeline[at]?.[2] === entry[2] ? 1 : 0, entry);
  if (list.length <= MAX_LISTED) return list;
  return new sortedBtree.default<number, Entry>(list.map((one) => [one[2], one]), (a, b) => a - b);
}

/** Undefined if that leaves none. */
export function withoutFirst<Entry extends Timed>(timeline: Timeline<Entry>): Timeline<Entry> | undefined {
  if (Array.isArray(timeline)) return timeline.length > 1 ? (timeline.shift(), timeline) : undefined;
  timeline.delete(timeline.minKey()!);
  return timeline.size > 0 ? timeline : undefined;
}

export function firstFrom<Entry extends Timed>(timeline: Timeline<Entry>, timeMs: number): Entry | undefined {
  return Array.isArray(timeline)
    ? timeline.find((entry) => entry[2] >= timeMs)
    : timeline.getPairOrNextHigher(timeMs)?.[1];
}

export function lastUpTo<Entry extends Timed>(timeline: Timeline<Entry>, timeMs: number): Entry | undefined {
  return Array.isArray(timeline)
    ? timeline.findLast((entry) => entry[2] <= timeMs)
    : timeline.getPairOrNextLower(timeMs)?.[1];
}

export function entriesIn<Entry extends Timed>(timeline: Timeline<Entry>): Entry[] {
  return Array.isArray(timeline) ? timeline : timeline.valuesArray();
}

/** Those from that time on, in order. The timeline must not change meanwhile. */
export function entriesFrom<Entry extends Timed>(
  timeline: Timeline<Entry>,
  timeMs: number,
): Iterator<Entry, undefined> {
  if (Array.isArray(timeline)) return timeline.filter((entry) => entry[2] >= timeMs).values();
  return Iterator.from(timeline.values(timeMs));
}
