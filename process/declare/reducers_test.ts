import assert from "node:assert/strict";
import { test } from "node:test";
import * as fc from "fast-check";
import { avg, count, max, sum } from "./aggregates.ts";
import { aggregating, keepingLatest, overLatest } from "./reducers.ts";

const [ID, VALUE] = [{ name: "id", type: "text", isNullable: false }, {
  name: "value",
  type: "integer",
  isNullable: true,
}];
const all = aggregating({ n: count(), total: sum("value"), mean: avg("value"), highest: max("value") }, [ID, VALUE]);
const REDUCERS = { all, levels: overLatest([ID], all), latest: keepingLatest("at", [ID, VALUE]) };

const fold = (reducer, events) =>
  events.reduce((state, event) => reducer.add(state, event, event.at), reducer.create());
const throughJson = (value) => value === undefined ? null : JSON.parse(JSON.stringify(value));

for (const [name, reducer] of Object.entries(REDUCERS)) {
  test(`${name}: the result is the same in any order, split anywhere, and through a stored row`, () => {
    const event = fc.record({
      id: fc.constantFrom("a", "b", "__proto__"),
      value: fc.option(fc.integer({ min: -9, max: 9 })),
      at: fc.nat(3),
    });
    fc.assert(
      fc.property(fc.array(event, { minLength: 1 }), fc.array(event, { minLength: 1 }), (early, late) => {
        const first = fold(reducer, early.toReversed());
        const stored = reducer.recover(reducer.results(first), throughJson(reducer.hidden?.(first)));
        const merged = reducer.merge(throughJson(fold(reducer, late)), stored);
        assert.deepEqual(
          throughJson(reducer.results(merged)),
          throughJson(reducer.results(fold(reducer, [...early, ...late]))),
        );
      }),
      { numRuns: 1000 },
    );
  });
}

test("only the latest event of each identity counts, and a tie goes to the fuller one", () => {
  const events = [{ id: "a", value: 5, at: 2 }, { id: "a", value: 100, at: 1 }, { id: "b", value: 1, at: 1 }, {
    id: "a",
    value: 5,
    at: 2,
  }];
  assert.deepEqual(REDUCERS.levels.results(fold(REDUCERS.levels, events)), [2, 6, 3, 5]);
  assert.deepEqual(REDUCERS.latest.results(fold(REDUCERS.latest, [...events, { id: "a", value: null, at: 2 }])), [
    2,
    "a",
    5,
  ]);
});
