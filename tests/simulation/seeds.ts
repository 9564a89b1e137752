import { simulateDisaster } from "./disasters.ts";
import { joinScenario, toolkitScenario, windowsScenario } from "./scenarios.ts";
import { simulate } from "./simulation.ts";

/** Of ten seeds, one runs the general steps and two lose a part of the history. Of the others, every third runs a join. */
export function runSeed(seed) {
  if (seed % 5 === 2) return simulateDisaster(seed);
  return simulate(seed, seed % 10 === 1 ? toolkitScenario : seed % 3 === 0 ? joinScenario : windowsScenario);
}
