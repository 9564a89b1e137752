import { pathToFileURL } from "node:url";
import { Option } from "commander";
import attribution from "../pipelines/attribution/pipeline.ts";
import sensors from "../pipelines/sensors/pipeline.ts";
import velib from "../pipelines/velib/pipeline.ts";
import webTraffic from "../pipelines/web_traffic/pipeline.ts";
import { checkDistinct } from "../process/api/checks.ts";
import { type Pipeline, settingsOf } from "../process/api/pipeline.ts";
import { type Plan, planOf, type SourcePlan } from "../process/plan/plan.ts";
import { messageOf, quote, UserError } from "../support/errors.ts";
import { declaredSetting, type Settings } from "./settings/settings.ts";
import { userPath } from "./system/paths.ts";

export const BUILT_IN: readonly Pipeline[] = [webTraffic, velib, sensors, attribution];
export const BUILT_IN_NAMES: readonly string[] = BUILT_IN.map((pipeline) => pipeline.name);

export function pipelinesOption(): Option {
  return new Option("--pipelines <list>", "names or module paths, separated by commas")
    .argParser((list) => list.split(",").map((item) => item.trim()))
    .default(BUILT_IN_NAMES, BUILT_IN_NAMES.join(","));
}

export async function loadPlans(specifiers: readonly string[], settings: Settings): Promise<Plan[]> {
  const sourceTopics = new Map(settings.kafkaTopic ? [["web_traffic", settings.kafkaTopic]] : []);
  const plans = (await Promise.all(specifiers.map(loadPipeline)))
    .map((pipeline) => planOf(pipeline, { sourceTopics, settings: settingsOf(pipeline, declaredSetting) }));
  checkDistinct("a second pipeline", plans.map((plan) => plan.name));
  checkDistinct("a second table", plans.flatMap((plan) => plan.tables.map((table) => table.name)));
  checkDistinct("a second Parquet prefix", plans.flatMap((plan) => plan.parquets.map(({ name }) => name)));
  checkDistinct("a second, different source", sourcesOf(plans).map((source) => source.name));
  checkDistinct(
    "a second, different lookup table",
    [...new Set(plans.flatMap((plan) => plan.lookupTables))].map(({ name }) => name),
  );
  return plans;
}

/** For a command about one pipeline: `specifier` may name one of `--pipelines`, or stand by itself. */
export async function loadPlan(specifier: string, listed: readonly string[], settings: Settings): Promise<Plan> {
  const plans = await loadPlans(listed, settings);
  return plans.find((plan) => plan.name === specifier) ?? (await loadPlans([specifier], settings))[0];
}

/** A source that several pipelines share is listed once. */
export function sourcesOf(plans: readonly Plan[]): SourcePlan[] {
  return [...new Map(plans.flatMap((plan) => plan.sources).map((source) => [source.node, source])).values()];
}

async function loadPipeline(specifier: string): Promise<Pipeline> {
  const builtIn = BUILT_IN.find((pipeline) => pipeline.name === specifier);
  if (builtIn) return builtIn;
  if (!/\.m?[jt]s$/.test(specifier)) {
    throw new UserError(
      `There is no pipeline ${quote(specifier)}: expected ${
        BUILT_IN_NAMES.join(", ")
      } or, for one of your own, the path of its .ts module.`,
    );
  }
  const url = pathToFileURL(userPath(specifier)).href;
  const module = await import(url).catch((error: unknown) => {
    const line = /^:(\d+)/.exec((error as Error).stack?.split(url)[1] ?? "")?.[1];
    throw new UserError(`Cannot load the pipeline in ${specifier}${line ? `, line ${line}` : ""}: ${messageOf(error)}`);
  });
  if (typeof module.default?.outputsWith === "function") return module.default;
  throw new UserError(`Cannot load the pipeline in ${specifier}: its default export must be a pipeline(…).`);
}
