/** Prints what the examples in a folder give. The config that it is run with decides which code "tidemark" is. */
import { testDriver } from "tidemark/testing";
import { CASES } from "./example_cases.ts";

const [dir] = Deno.args;
const results = {};
for (const [path, { events, lookups, ...outputs }] of Object.entries(CASES)) {
  const { default: pipeline } = await import(`file://${dir}/${path}`);
  const driver = await testDriver(pipeline, { lookups, now: "2026-01-01T10:00:00Z" });
  for (const [source, own] of Object.entries(events)) await driver.push(source, own);
  await driver.advance("1d");
  for (const [kind, names] of Object.entries(outputs)) {
    for (const name of names) results[`the ${kind} ${name} of ${path}`] = driver[kind](name);
  }
  const [letter] = driver.deadLetters();
  if (letter) throw new Error(`${path} has a dead letter: ${letter.reason}`);
}
console.log(JSON.stringify(results));
