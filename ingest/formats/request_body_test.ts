import assert from "node:assert/strict";
import { test } from "node:test";
import * as fc from "fast-check";
import { toBytes, toText } from "../../support/text.ts";
import { splitBody } from "./request_body.ts";

test("a body of whole lines is cut as the splitter would cut it", () => {
  const line = fc.oneof(
    fc.dictionary(fc.string(), fc.jsonValue({ maxDepth: 1 })).map(JSON.stringify),
    fc.constantFrom('{"a":1}{"b":2}', '{"a":"}', '{"a":{}', ""),
  );
  const cut = (text) =>
    splitBody(toBytes(text), 4)?.map(({ line, element, bytes, problem }) => [line, element, toText(bytes), problem]);
  // A space at the end changes nothing, and sends the body the ordinary way.
  fc.assert(
    fc.property(
      fc.array(line, { maxLength: 5 }),
      (lines) => assert.deepEqual(cut(lines.join("\n")), cut(`${lines.join("\n")} `)),
    ),
    { numRuns: 2000 },
  );
});
