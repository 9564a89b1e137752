import type { Broker } from "./broker.ts";
import type { Engine } from "./engines.ts";
import type { SampleHit } from "./inputs/sample_hits.ts";

/** What every measure is given. */
export interface Setup {
  readonly broker: Broker;
  /** The count has this many events, a multiple of 100. The other measures take their sizes from it. */
  readonly eventCount: number;
  readonly runs: number;
  readonly tidemark: Engine;
  /** These go to every `process` and `start`. There are none unless the user asks for workers. */
  readonly workerFlags: readonly string[];
  readonly peers: readonly Engine[];
  readonly jobNames: readonly string[];
  readonly queryNames: readonly string[];
  readonly samples: readonly SampleHit[];
  /** How long a load over HTTP lasts. */
  readonly loadSeconds: number;
}
