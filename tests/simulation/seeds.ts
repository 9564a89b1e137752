import { simulateDisaster } from "./disasters.ts";
import { joinScenario, queriesScenario, toolkitScenario, windowsScenario } from "./scenarios.ts";
import { simulate } from "./simulation.ts";

/** Of ten seeds, one runs the general steps, two the queries, and two lose a part of the history. Of the others, every third joins. */
export function runSeed(seed) {
  if (seed % 5 === 2) return simulateDisaster(seed);
  if (seed % 5 === 4) return simulate(seed, queriesScenario);
  return simulate(seed, seed % 10 === 1 ? toolkitScenario : seed % 3 === 0 ? joinScenario : windowsScenario);
}
