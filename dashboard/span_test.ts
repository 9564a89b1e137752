import assert from "node:assert/strict";
import { test } from "node:test";
import { spanOf } from "./span.ts";

const NOW_MS = Date.parse("2026-03-10T12:00:30Z");
const between = (from, to) => ({ fromMs: Date.parse(from), toMs: Date.parse(to) });

test("a range ends now while data is coming, and otherwise with the newest", () => {
  const live = between("2026-01-01", "2026-03-10T11:55Z");
  const old = between("2015-05-17", "2015-05-20");
  for (
    const [asked, data, from, to, isLive] of [
      [{}, undefined, "2026-03-10T11:01Z", "2026-03-10T12:01Z", true],
      [{}, live, "2026-03-10T11:01Z", "2026-03-10T12:01Z", true],
      [{}, old, "2015-05-17", "2015-05-20", false],
      [{}, between("2014-01-01", "2015-05-20"), "2015-05-13", "2015-05-20", false],
      [{ range: "1d" }, old, "2015-05-19", "2015-05-20", false],
      [{ range: "all" }, live, "2026-01-01", "2026-03-10T11:55Z", true],
      [{ from: "2020-01-01T00:00Z", to: "2020-01-02T00:00Z" }, live, "2020-01-01", "2020-01-02", false],
    ]
  ) assert.deepEqual(spanOf(asked, data, NOW_MS), { ...between(from, to), isLive }, JSON.stringify(asked));
});
