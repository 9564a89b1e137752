/**
 * Runs a pipeline in memory, for tests: the engine's own operators and stored formats, with no service and a clock
 * that moves only when told to.
 *
 * @module
 */
export { type TestDriver, testDriver } from "./testing/driver.ts";
