import assert from "node:assert/strict";
import { test } from "node:test";
import * as fc from "fast-check";
import { RetainedTimes } from "./retained_times.ts";

test("no removed event is at or after the time from which a partition counts as whole", () => {
  const steps = fc.array(fc.integer({ min: -200_000, max: 600_000 }), { minLength: 1, maxLength: 3000, size: "max" });
  fc.assert(fc.property(steps, fc.nat(), (stepsMs, cut) => {
    let timeMs = 0;
    const timesMs = stepsMs.map((stepMs) => timeMs += stepMs);
    const retained = new RetainedTimes();
    timesMs.forEach((timeMs, offset) => retained.observe(offset, timeMs));
    const startOffset = 1 + cut % timesMs.length;
    const marginMs = retained.wholeFromMs(startOffset) - Math.max(...timesMs.slice(0, startOffset));
    assert(marginMs > 0 && marginMs <= (timesMs.length <= 512 ? 60_000 : 86_400_000));
    assert(JSON.stringify([...retained.state.snapshot()]).length < 20_000);
  }));
});
