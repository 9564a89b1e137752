import { parseTypedJson } from "../../../support/exact_json.ts";
import { withTodaysIntegers } from "../../api/columns.ts";
import type { OverNode } from "../../api/graph.ts";
import { Rejection } from "../../decode/event.ts";
import type { DiskState } from "../../state/disk/disk_state.ts";
import { hashedKey } from "../../state/disk/key_text.ts";
import { withResults } from "../grouping/group_rows.ts";
import { inOrderOfEmitting, type OrderedEvent, OrderedStore } from "../ordered/store.ts";
import type { OperatorListener } from "../step.ts";
import { Frame } from "./frame.ts";
import type { OverDetail } from "./shuffler.ts";

/** Gives each event with the aggregates over its frame. A late event counts as its key's newest. */
export class OverStore extends OrderedStore<OverDetail> {
  constructor(private readonly node: OverNode, private readonly listener: OperatorListener, disk: DiskState) {
    super(disk);
  }

  protected take(events: OrderedEvent<OverDetail>[]): number {
    const { ordering, periodMs } = this.node;
    const [[timeMs, keyJson]] = events;
    const frame = new Frame(this.node, this.values, hashedKey(keyJson));
    events.sort((a, b) => ordering.compare(a[4][0], b[4][0]) || inOrderOfEmitting(a, b));
    // As with SQL's RANGE, a period holds all events of its last millisecond.
    for (const together of periodMs < Infinity ? [events] : events.map((event) => [event])) {
      for (const [, , , , [, state]] of together) frame.add(state, Math.max(timeMs, this.watermarkMs));
      const total = frame.total();
      for (const event of together) this.#give(event, total);
    }
    frame.save();
    return frame.readChars;
  }

  #give([timeMs, , rowJson, order]: OrderedEvent<OverDetail>, total: unknown): void {
    const { name, input, reducer } = this.node;
    const row = withResults(withTodaysIntegers(input.columns, parseTypedJson(rowJson)), reducer, total);
    const failure = reducer.failureIn?.(total);
    if (failure) this.listener.onRejected(row, new Rejection(`the step ${name} threw ${failure}`));
    this.listener.onRow?.(row, timeMs, this.watermarkMs, order);
  }
}
