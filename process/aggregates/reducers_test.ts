import assert from "node:assert/strict";
import { test } from "node:test";
import * as fc from "fast-check";
import { z } from "zod";
import { Batch } from "../columns/batch.ts";
import { decodeArrays, encodeArrays } from "../columns/encoding.ts";
import { avg, count, first, last, max, min, sum } from "./aggregates.ts";
import { approxDistinct } from "./approx_distinct.ts";
import { approxQuantile } from "./approx_quantile.ts";
import { customAggregate } from "./custom_aggregate.ts";
import { keepingLatest, overLatest } from "./latest.ts";
import { aggregating } from "./reducers.ts";

const [ID, VALUE] = [{ name: "id", type: "text", isNullable: false }, {
  name: "value",
  type: "integer",
  isNullable: true,
}];
const all = aggregating({ n: count(), total: sum("value"), mean: avg("value"), highest: max("value") }, [ID, VALUE]);
const more = aggregating({
  lowest: min("value"),
  earliest: first("value"),
  latest: last("id"),
  ids: approxDistinct("id"),
  median: approxQuantile("value", 0.5),
  values: customAggregate({
    of: ({ value }) => [value],
    // It changes its argument, which must do no harm.
    merge: (a, b) => (a.push(...b), a.sort()),
    result: String,
    schema: z.string(),
  }),
}, [ID, VALUE]);
const REDUCERS = { all, more, levels: overLatest([ID], all), latest: keepingLatest("at", [ID, VALUE]) };

function fold(reducer, events) {
  const batch = Batch.ofRows(events, Float64Array.from(events, ({ at }) => at));
  const accumulators = reducer.createAccumulators();
  accumulators.grow(1);
  accumulators.add(new Int32Array(events.length), reducer.prepare?.(batch, assert.fail) ?? batch);
  return accumulators.stateAt(0);
}
const throughJson = (value) => value === undefined ? null : JSON.parse(JSON.stringify(value));

/** Sends the states as a block would, and merges them into one group. */
function mergedAsColumns(reducer, states) {
  const [sent, received, merged] = [0, 1, 2].map(() => reducer.createAccumulators());
  const all = Int32Array.from(states.keys());
  sent.grow(states.length);
  states.forEach((state, group) => sent.setState(group, state));
  const { layout, arrays } = sent.encode(all);
  received.decode(states.length, layout, decodeArrays(encodeArrays(null, arrays)).arrays);
  merged.grow(1);
  merged.merge(new Int32Array(states.length), received, all);
  return merged.stateAt(0);
}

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
        const expected = throughJson(reducer.results(fold(reducer, [...early, ...late])));
        assert.deepEqual(throughJson(reducer.results(merged)), expected);
        assert.deepEqual(
          throughJson(reducer.results(mergedAsColumns(reducer, [first, fold(reducer, late)]))),
          expected,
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

const resultOf = (aggregate, values) => {
  const reducer = aggregating({ result: aggregate }, [VALUE]);
  const halves = [0, 1].map((odd) => values.filter((_, index) => index % 2 === odd).map((value) => ({ value, at: 0 })));
  return reducer.results(reducer.merge(...halves.map((events) => throughJson(fold(reducer, events)))))[0];
};

test("approxDistinct is exact up to 500, and then keeps to its stated error", () => {
  const idsOf = (count, round) =>
    Array.from({ length: count }, (_, index) => round % 2 ? `user-${round}-${index}` : round * 1e7 + index);
  for (const count of [0, 1, 500]) {
    assert.equal(resultOf(approxDistinct("value"), [...idsOf(count, 1), null, ...idsOf(count, 1)]), count);
  }
  for (const count of [600, 3000, 12_000, 100_000]) {
    const errors = Array.from(
      { length: 16 },
      (_, round) => resultOf(approxDistinct("value"), idsOf(count, round)) / count - 1,
    );
    const [mean, meanSquare] = [1, 2].map((power) =>
      errors.reduce((sum, error) => sum + error ** power, 0) / errors.length
    );
    assert(Math.abs(mean) < 0.012 && Math.sqrt(meanSquare) < 0.024, `${count}: ${errors}`);
  }
});

test("the stored forms of the sketches do not change", () => {
  const reducer = aggregating({ a: approxDistinct("value"), b: approxQuantile("value", 1) }, [VALUE]);
  assert.deepEqual(fold(reducer, [{ value: 1000 }, { value: -0.5 }, { value: 0 }]), {
    "a": [755709551849106, 2567001172904399, 4227873906744915],
    "b": { "0": 1, "40346": 1, "-39966": 1 },
  });
});

test("approxQuantile is within 1% of the value at that rank", () => {
  const values = fc.array(
    fc.oneof(
      fc.double({ noNaN: true, noDefaultInfinity: true }).filter((value) => Math.abs(value) > 1e-300),
      fc.nat(50),
    ),
    { minLength: 1 },
  );
  fc.assert(
    fc.property(values, fc.constantFrom(0, 0.1, 0.5, 0.99, 1), (values, quantile) => {
      const exact = values.toSorted((a, b) => a - b)[Math.max(0, Math.ceil(quantile * values.length) - 1)];
      assert(Math.abs(resultOf(approxQuantile("value", quantile), values) - exact) <= 0.0100001 * Math.abs(exact));
    }),
    { numRuns: 1000 },
  );
  assert.equal(resultOf(approxQuantile("value", 0.5), [null]), null);
});
