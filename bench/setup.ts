import type { Broker } from "./broker.ts";
import type { Engine } from "./engines.ts";
import type { Input } from "./inputs.ts";

/** What every measure is given. */
export interface Setup {
  readonly broker: Broker;
  /** Of the main job. The other measures take their sizes from it. */
  readonly eventCount: number;
  readonly runs: number;
  readonly peers: readonly Engine[];
  readonly logPath: string;
  /** How long a load over HTTP lasts. */
  readonly loadSeconds: number;
  /** The main job's, which is written when it is first asked for. */
  mainInput(): Promise<Input>;
}
