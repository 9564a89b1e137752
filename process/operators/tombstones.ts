import { type StageNode, stagesOf, type StepNode, withAncestors } from "../api/graph.ts";
import { Rejection } from "../decode/event.ts";
import { jsonOf, type Unframer } from "../decode/framing.ts";
import type { Shuffler } from "./step.ts";

/** Takes a source's tombstones past its transforms, to the steps that keep a table of its events. */
export class Tombstones {
  readonly #takers: readonly NonNullable<Shuffler["tombstones"]>[];
  /** A join that they cannot reach, because a step with state comes in between. */
  readonly #unreached: StepNode | undefined;

  constructor(stage: StageNode, shufflers: readonly Shuffler[], steps: readonly StepNode[] = []) {
    this.#takers = shufflers.flatMap(({ tombstones }) =>
      tombstones && stagesOf(tombstones.input).includes(stage) ? tombstones : []
    );
    this.#unreached = steps.find((step) =>
      step.operator === "table_join" && withAncestors([step.right]).includes(stage) &&
      !stagesOf(step.right).includes(stage)
    );
  }

  get areWanted(): boolean {
    return this.#takers.length > 0 || this.#unreached !== undefined;
  }

  /** A tombstone has the time of its record. It returns why one has deleted nothing. */
  async add(key: Uint8Array, timeMs: number, unframer: Unframer, signal: AbortSignal): Promise<Rejection | undefined> {
    const json = await jsonOf(key, unframer, signal);
    if (json instanceof Rejection) {
      return new Rejection(`a tombstone deleted nothing, as its key is unreadable: ${json.reason}`);
    }
    const [failure] = this.#takers.flatMap((taker) => taker.add(json, timeMs) ?? []);
    return failure ?? (this.#unreached &&
      new Rejection(
        `a tombstone deleted nothing in ${this.#unreached.name}, as a step with state comes before its table`,
      ));
  }
}
