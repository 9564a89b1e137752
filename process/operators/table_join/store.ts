import { parseTypedJson } from "../../../support/exact_json.ts";
import { type Row, withTodaysIntegers } from "../../api/columns.ts";
import type { TableJoinNode } from "../../api/graph.ts";
import { Rejection } from "../../decode/event.ts";
import type { DiskState } from "../../state/disk/disk_state.ts";
import { hashedKey } from "../../state/disk/key_text.ts";
import { inOrderOfEmitting, type OrderedEvent, OrderedStore } from "../ordered/store.ts";
import type { OperatorListener } from "../step.ts";
import { EVENT, type Role, TOMBSTONE } from "./shuffler.ts";

/** An event that is on time needs only the newest. The others are for late ones. */
const MAX_VERSIONS_A_KEY = 16;

/** The times of a key's versions, in order, and whether older ones have been dropped. */
type History = readonly [timesMs: number[], isCut: boolean];
type Version = readonly [role: Role, order: number, rowJson: string];

/** Keeps the last versions of each row of the table, and gives each event with the one that held at its time. */
export class TableJoinStore extends OrderedStore<Role> {
  constructor(private readonly node: TableJoinNode, private readonly listener: OperatorListener, disk: DiskState) {
    super(disk);
  }

  protected take(events: OrderedEvent<Role>[]): number {
    const key = hashedKey(events[0][1]);
    let readChars = 0;
    for (const event of events.sort((a, b) => a[4] - b[4] || inOrderOfEmitting(a, b))) {
      if (event[4] === EVENT) readChars += this.#give(key, event);
      else this.#change(key, event);
    }
    return readChars;
  }

  #change(key: string, [timeMs, , rowJson, order, role]: OrderedEvent<Role>): void {
    const { values } = this;
    const [timesMs, isCut] = this.#historyOf(key);
    const version: Version = [role, order, rowJson];
    if (timesMs.includes(timeMs)) {
      if (replaces(version, JSON.parse(values.get(key + timeMs)!))) values.set(key + timeMs, JSON.stringify(version));
      return;
    }
    if (isCut && timeMs < timesMs[0]) return;
    values.set(key + timeMs, JSON.stringify(version));
    const kept = [...timesMs, timeMs].sort((a, b) => a - b);
    const dropped = kept.splice(0, kept.length - MAX_VERSIONS_A_KEY);
    for (const droppedMs of dropped) values.set(key + droppedMs, null);
    values.set(key, JSON.stringify([kept, isCut || dropped.length > 0] satisfies History));
  }

  #give(key: string, [timeMs, , rowJson, order]: OrderedEvent<Role>): number {
    const { name, left, right, as, keepsUnmatched } = this.node;
    const [timesMs, isCut] = this.#historyOf(key);
    const versionMs = timesMs.findLast((versionMs) => versionMs <= timeMs);
    if (versionMs === undefined && isCut) {
      const reason = `it came too late for ${name}, which keeps the last ${MAX_VERSIONS_A_KEY} versions of a row`;
      this.listener.onRejected(parseTypedJson(rowJson), new Rejection(reason));
      return 0;
    }
    const [role, , matchJson]: Version = versionMs === undefined
      ? [TOMBSTONE, 0, ""]
      : JSON.parse(this.values.get(key + versionMs)!);
    if (role === TOMBSTONE && !keepsUnmatched) return 0;
    const row = withTodaysIntegers(left.columns, parseTypedJson(rowJson));
    row[as] = role === TOMBSTONE ? null : withTodaysIntegers(right.columns, parseTypedJson(matchJson));
    this.listener.onRow?.(row, timeMs, this.watermarkMs, order);
    return matchJson.length;
  }

  #historyOf(key: string): History {
    return JSON.parse(this.values.get(key) ?? "[[],false]");
  }
}

/** Of two versions of one time a tombstone stands. Then, as with `latest`, comes the one emitted later, and the fuller one. */
function replaces([role, order, rowJson]: Version, [otherRole, otherOrder, otherJson]: Version): boolean {
  const valuesIn = (json: string) =>
    Object.values(parseTypedJson<Row | null>(json) ?? {}).filter((value) => value !== null).length;
  return (role - otherRole || order - otherOrder || valuesIn(rowJson) - valuesIn(otherJson) ||
    (rowJson > otherJson ? 1 : -1)) > 0;
}
