import { type StageNode, stagesOf } from "../api/graph.ts";
import { Rejection } from "../decode/event.ts";
import { jsonOf, type Unframer } from "../decode/framing.ts";
import type { Shuffler } from "./step.ts";

/** Takes a source's tombstones past its transforms, to the steps that keep a table of its events. */
export class Tombstones {
  readonly #takers: readonly NonNullable<Shuffler["tombstones"]>[];

  constructor(stage: StageNode, shufflers: readonly Shuffler[]) {
    this.#takers = shufflers.flatMap(({ tombstones }) =>
      tombstones && stagesOf(tombstones.input).includes(stage) ? tombstones : []
    );
  }

  get areWanted(): boolean {
    return this.#takers.length > 0;
  }

  /** A tombstone has the time of its record. It returns why one has deleted nothing. */
  async add(key: Uint8Array, timeMs: number, unframer: Unframer, signal: AbortSignal): Promise<Rejection | undefined> {
    const json = await jsonOf(key, unframer, signal);
    if (json instanceof Rejection) {
      return new Rejection(`a tombstone deleted nothing, as its key is unreadable: ${json.reason}`);
    }
    return this.#takers.map((taker) => taker.add(json, timeMs)).find((outcome) => outcome instanceof Rejection);
  }
}
