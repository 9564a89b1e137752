import { range } from "../../../support/arrays.ts";
import { toExactJson, toTypedJson } from "../../../support/exact_json.ts";
import { storable } from "../../api/columns.ts";
import type { AggregateNode } from "../../api/graph.ts";
import { lastEndBy, nextStartOf } from "../../api/windows.ts";
import type { Batch } from "../../columns/batch.ts";
import { valueOf } from "../../columns/vector.ts";
import { NO_TIME } from "../../formats/progress.ts";
import { hashOfJson } from "../../state/disk/key_text.ts";
import type { Branch, Update } from "../flow.ts";
import type { Shuffler } from "../step.ts";

const MAX_HELD_CHARS = 4 * 1024 * 1024;

/**
 * One row of the step before, within one group. Its state is that of the aggregates over it alone, or null if it has left the
 * group. `wasThere` says whether the group should have the row already.
 */
export type MemberChange = readonly [
  startMs: number,
  keyJson: string,
  id: string,
  stateJson: string | null,
  wasThere: boolean,
];

/** Sends the last change to each row since the last commit to the task that owns its group. */
export class MemberShuffler implements Shuffler {
  readonly branches: readonly Branch[];
  readonly #changes = new Map<string, MemberChange>();
  #chars = 0;

  constructor(private readonly node: AggregateNode) {
    const { name, input, reducer: { prepare } } = node;
    this.branches = [{ name, input, prepare, add: (batch, { update }) => this.#add(batch as Batch, update!) }];
  }

  get isFull(): boolean {
    return this.#chars >= MAX_HELD_CHARS;
  }

  coarsen(watermarkMs: number): number {
    return this.node.windows && watermarkMs > NO_TIME ? lastEndBy(this.node.windows, watermarkMs) : NO_TIME;
  }

  take(ownerCount: number): string[][] {
    const byOwner = Array.from({ length: ownerCount }, (): string[] => []);
    for (const change of this.#changes.values()) {
      const [, keyJson, , stateJson, wasThere] = change;
      if (stateJson !== null || wasThere) byOwner[hashOfJson(keyJson) % ownerCount].push(JSON.stringify(change));
    }
    this.#changes.clear();
    this.#chars = 0;
    return byOwner;
  }

  #add(batch: Batch, { kind, ids }: Update): void {
    const { windows, keyFields, reducer } = this.node;
    const keys = keyFields.map((field) => batch.vectorFor(field));
    const states = kind === "additions" ? reducer.createAccumulators() : undefined;
    states?.grow(batch.length);
    states?.add(range(0, batch.length), batch);
    batch.timesMs.forEach((timeMs, row) => {
      const keyJson = toExactJson(keys.map((key) => storable(valueOf(key.fieldAt(row)))));
      const id = ids[batch.origins[row]];
      const stateJson = states ? toTypedJson(states.stateAt(row)) : null;
      let startMs = windows?.startOf(timeMs) ?? 0;
      do {
        const place = `${startMs}${keyJson}${id}`;
        this.#changes.set(place, [startMs, keyJson, id, stateJson, this.#changes.get(place)?.[4] ?? !states]);
        this.#chars += place.length + (stateJson?.length ?? 0);
      } while (windows && (startMs = nextStartOf(windows, startMs)) <= timeMs);
    });
  }
}
