import assert from "node:assert/strict";
import { test } from "node:test";
import { stampHeader } from "../formats/request_stamp.ts";
import { SeenRequests } from "./seen_requests.ts";

function event(request, index, timestampMs = 0) {
  return { timestampMs, header: () => stampHeader(String(request).padStart(22, "0"), index).value };
}

test("a second attempt adds only what the first did not store, for an hour", () => {
  const seen = new SeenRequests();
  const events = [event(1, 0), event(1, 1), event(2, 0), event(1, 0), event(1, 1), event(1, 2), event(1, 0, 3_600_000)];
  assert.deepEqual(events.map((record) => seen.isRepeat(record)), [false, false, false, true, true, false, true]);
  assert.equal(seen.isRepeat(event(1, 0, 3_600_001)), false);
  assert.equal(seen.size, 1);
});

test("it remembers a bounded number of requests, and the same ones after a restore", () => {
  const [seen, restored] = [new SeenRequests(), new SeenRequests()];
  for (let request = 0; request < 250_000; request++) {
    seen.isRepeat(event(request, 0));
    if (request % 1000 === 999) { for (const change of seen.takeChanges()) restored.restore(change); }
  }
  assert.equal(seen.size, 100_000);
  assert.deepEqual([...restored.snapshot()], [...seen.snapshot()]);
});
