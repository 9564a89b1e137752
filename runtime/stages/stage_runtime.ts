import type { Runtime } from "../../support/retry.ts";
import type { Metrics } from "../metrics.ts";
import type { Settings } from "../settings/settings.ts";
import { stoppableRuntime } from "../system/lifecycle.ts";
import { sayAsJson } from "../system/terminal.ts";

export interface StageRuntime extends Runtime {
  readonly metrics: Metrics;
}

/** The surroundings of a command that runs until it is stopped, and is watched by people or by programs. */
export async function stageRuntime({ logFormat }: Pick<Settings, "logFormat">): Promise<StageRuntime> {
  if (logFormat ? logFormat === "json" : !Deno.stderr.isTerminal()) sayAsJson();
  const runtime = stoppableRuntime();
  const metrics = new (await import("../metrics.ts")).Metrics();
  return { ...runtime, metrics, meter: metrics.meter };
}
