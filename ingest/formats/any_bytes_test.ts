/** Every parser, on broken and hostile input. */
import assert from "node:assert/strict";
import { isIP } from "node:net";
import { test } from "node:test";
import { deflateSync, gzipSync, zstdCompressSync } from "node:zlib";
import * as fc from "fast-check";
import snappy from "snappyjs";
import { networkIn } from "../../support/address.ts";
import { isObject } from "../../support/json.ts";
import { toBytes } from "../../support/text.ts";
import { readFile } from "../../tests/support/files.ts";
import { clientAddressOf } from "../client_address.ts";
import { unpack } from "../content_encoding.ts";
import { Refusal } from "../refusal.ts";
import { compileLogFormat } from "./nginx_format.ts";

const fields = [["url", "text"], ["event_time", "timestamp"], ["bytes", "double"]].map(([name, type]) => ({
  name,
  type,
}));
const SAMPLES = [
  [
    "json",
    '{"request": {"uri": "/a", "headers": {"Referer": ["x"]}}, "time_local": "1/Mar/2026:1:05:00 +0100"}\n{"log": "{}"}\n',
  ],
  ["csv", 'url;event_time;bytes\n"/a""b";13/04/2026 1:05 PM;1.234,5\n'],
  ["combined", 'a.example:80 1.2.3.4, 5.6.7.8 - - [01/Mar/2026:01:05:00 +0100] "GET /\\x41 HTTP/1.1" 200 5 "-" "b"\n'],
  ["json", '{"url": "/", "event_time": "x", "bytes": "y"}\n'],
  ["w3c", '#Fields: date time cs-uri-stem x-edge-location cs(User-Agent)\n2026-03-01 01:05:00 /a b "c%20d"\n'],
  ["elb", 'h2 2026-03-01T01:05:00.000000Z lb 1.2.3.4:5 - 0 0 0 200 200 1 2 "GET https://a:443/b HTTP/2.0" "c"\n'],
  [
    compileLogFormat('$http_x_forwarded_for [$time_local] "$request" $uri$is_args$args $a'),
    '1.2.3.4, 5.6.7.8 [01/Mar/2026:01:05:00 +0100] "GET / HTTP/1.1" /a?b c\n',
  ],
];
const PIECES = [
  '"',
  "\\",
  " ",
  ",",
  ";",
  ":",
  "[",
  "{",
  "\n",
  "\t",
  "1",
  "1,",
  "a.",
  "/",
  "%",
  "+",
  '","',
  "\\x80",
  "#",
  "-",
];

/** It may refuse the whole file, but only in words. */
async function checkReadable(input, format) {
  const records = await readFile(input, { fields, readsAccessLogs: true, format }).catch((error) => {
    assert.match(
      error.message,
      /no other (date|number) shows|is a header|packed with|zip file|header check|end of file/,
    );
    return [];
  });
  for (const { line, text, problem } of records) assert(line >= 1 && (problem || isObject(JSON.parse(text))));
}

test("a damaged file, read as its own format or as detected, gives records or a clear error", async () => {
  const edit = fc.tuple(
    fc.nat(),
    fc.nat(5),
    fc.oneof(fc.constantFrom(...PIECES).map(toBytes), fc.uint8Array({ maxLength: 4 })),
  );
  await fc.assert(
    fc.asyncProperty(
      fc.constantFrom(...SAMPLES),
      fc.array(edit),
      fc.boolean(),
      async ([format, sample], edits, isTold) => {
        const bytes = [...toBytes(sample)];
        for (const [at, removed, added] of edits) bytes.splice(at % (bytes.length + 1), removed, ...added);
        await checkReadable(Uint8Array.from(bytes), isTold ? format : undefined);
      },
    ),
    { seed: 1, numRuns: 4000 },
  );
  await fc.assert(
    fc.asyncProperty(
      fc.constantFrom(...SAMPLES),
      fc.uint8Array({ size: "medium" }),
      ([format], bytes) => checkReadable(bytes, format),
    ),
    { seed: 1, numRuns: 1000 },
  );
});

// No clock is read. Anything quadratic would take a minute for each of these inputs, and the suite would never end.
test("a piece that is repeated 200,000 times, anywhere in a line, is got through", async () => {
  await fc.assert(
    fc.asyncProperty(
      fc.constantFrom(...SAMPLES),
      fc.nat(),
      fc.constantFrom(...PIECES.filter((piece) => piece !== "\n")),
      ([format, sample], position, piece) => {
        const at = position % sample.length;
        return checkReadable(
          `${sample.slice(0, at)}${piece.repeat(200_000 / piece.length)}${sample.slice(at)}`,
          format,
        );
      },
    ),
    { seed: 1, numRuns: 400 },
  );
});

test("a damaged body unpacks within its limit, or is refused", () => {
  const text = toBytes('{"url": "/"}\n'.repeat(50));
  const packers = { gzip: gzipSync, deflate: deflateSync, zstd: zstdCompressSync, snappy: snappy.compress };
  fc.assert(
    fc.property(
      fc.constantFrom(...Object.keys(packers)),
      fc.nat(),
      fc.nat(255),
      fc.nat(20),
      (coding, at, byte, cut) => {
        const packed = Uint8Array.from(packers[coding](text));
        assert.throws(() => unpack(packed.subarray(0, -1 - cut % (packed.length - 1)), coding, 1000), Refusal);
        packed[at % packed.length] = byte;
        try {
          assert(unpack(packed, coding, 1000).length <= 1000);
        } catch (error) {
          if (!(error instanceof Refusal)) throw error;
        }
      },
    ),
    { seed: 1, numRuns: 2000 },
  );
});

test("any forwarding header gives an address or none", () => {
  const header = fc.string({
    unit: fc.constantFrom("for=", '"', "[", "]", ",", ";", ":", "::1", "1.2.3.4", "_x", "%"),
  });
  const trust = { proxies: ["0.0.0.0/0", "::/0"].map(networkIn) };
  fc.assert(
    fc.property(header, fc.constantFrom("forwarded", "x-forwarded-for"), (value, name) => {
      const address = clientAddressOf(new Headers({ [name]: value }), "5.6.7.8", trust);
      return address === "" || isIP(address) > 0;
    }),
    { seed: 1, numRuns: 2000 },
  );
});
