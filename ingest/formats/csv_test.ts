import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { test } from "node:test";
import { stringify } from "csv-stringify/sync";
import * as fc from "fast-check";
import { parseTimeMs } from "../../support/time.ts";
import { eventsIn, readFile } from "../../tests/support/files.ts";

const fields = Object.entries({ device_id: "text", ts: "timestamp", value: "double", is_on: "boolean" }).map((
  [name, type],
) => ({ name, type }));
const read = (input, options) => eventsIn(input, { fields, ...options });
const column = async (name, delimiter, cells, options) =>
  (await read([`device_id${delimiter}${name}`, ...cells.map((cell) => `a${delimiter}"${cell}"`)].join("\n"), options))
    .map((event) => event[name]);
const times = async (cells, options) =>
  (await column("ts", ",", cells, options)).map((time) => new Date(parseTimeMs(time) ?? NaN).toJSON());

test("whatever a CSV writer quotes comes back, with any delimiter and wherever chunks end", async () => {
  const cell = fc.string({ unit: fc.constantFrom("a", "é", '"', ",", ";", "\t", "\n", " ", "{") }).map((text) =>
    `<${text}>`
  );
  await fc.assert(
    fc.asyncProperty(
      fc.array(fc.tuple(cell, cell)),
      fc.constantFrom(",", ";", "\t", "|"),
      fc.integer({ min: 1, max: 99 }),
      async (rows, delimiter, chunkBytes) => {
        const text = stringify([["device_id", "note", "ts"], ...rows.map((row) => [...row, ""])], { delimiter });
        assert.deepEqual(await read(text, { chunkBytes }), rows.map(([device_id, note]) => ({ device_id, note })));
      },
    ),
    { seed: 1, numRuns: 300 },
  );
});

test("a title, blank rows, other spellings of the header and Windows-1252 change nothing", async () => {
  const text =
    'sep=;\r\nReadings, by value\r\n;;\r\n Device ID ;"TS";Value;isOn\r\nCafé;2026-03-01 10:00;1 234,5;YES\r\n;;;\r\n\r\n';
  for (const encoding of ["utf8", "latin1", "utf16le"]) {
    assert.deepEqual(await read(Buffer.from(text, encoding)), [{
      device_id: "Café",
      ts: "2026-03-01 10:00",
      value: 1234.5,
      is_on: true,
    }]);
  }
});

test("a stray quote or a shifted cell costs its own row, and is named", async () => {
  assert.deepEqual(await read('device_id,value\n"a,1\nb,2\nc,1,299.00\n5" pipe,N/A\n"d",4\n"e,5'), [
    "2: it opens a quote that is never closed",
    { device_id: "b", value: 2 },
    "4: it has 3 cells, and the header 2: is a quote missing?",
    { device_id: '5" pipe' },
    { device_id: "d", value: 4 },
    "7: it opens a quote that is never closed",
  ]);
});

test("a time is read in the spellings of logs, mail and spreadsheets", async () => {
  const spellings = [
    "2026/03/21 14:05",
    "21.03.2026 14:05:00",
    "21.3.26 14:05",
    "21-Mar-26 2:05 PM",
    "March 21st, 2026 at 2:05:00 p.m.",
    "Sat, 21 Mar 2026 15:05:00 +0100",
    "[21/Mar/2026:07:05:00 -0700]",
    "Sat Mar 21 14:05:00 UTC 2026",
    "Sat Mar 21 2026 15:05:00 GMT+0100 (Central European Standard Time)",
    "2026-03-21 14:05:00 +0000 UTC",
    "/Date(1774101900000)/",
    "46102.5868055556",
    "1774101900",
  ];
  assert.deepEqual(await times(spellings), spellings.map(() => "2026-03-21T14:05:00.000Z"));
  assert.deepEqual(await times(["31.02.2026", "21 Mar 2026 14:05 EST", "soon", "13:05 PM"]), [null, null, null, null]);
});

test("a zone applies to times that have none", async () => {
  assert.deepEqual(
    await times(["2026-07-01 12:00", "1.1.2026 12:00", "2026-07-01T12:00Z", "1782907200"], {
      timeZone: "Europe/Paris",
    }),
    [
      "2026-07-01T10:00:00.000Z",
      "2026-01-01T11:00:00.000Z",
      "2026-07-01T12:00:00.000Z",
      "2026-07-01T12:00:00.000Z",
    ],
  );
});

test("an ambiguous date or number is settled by another in the file or by a flag, and never guessed", async () => {
  const days = async (...args) => (await times(...args)).map((time) => time?.slice(5, 10));
  assert.deepEqual(await days(["03/04/2026", "04/04/2026", "13/04/2026", "04/14/2026"]), [
    "04-03",
    "04-04",
    "04-13",
    undefined,
  ]);
  assert.deepEqual(await days(["3/4/26", "4/13/26"]), ["03-04", "04-13"]);
  assert.deepEqual(await days(["03/04/2026"], { dateOrder: "mdy" }), ["03-04"]);
  await assert.rejects(
    times(["04/04/2026", "03/04/2026"]),
    /line 3: ts: "03\/04\/2026" could have the day or the month first.*--date-order/,
  );

  await assert.rejects(times(["26-03-21"]), /year first or last/);
  assert.deepEqual(await days(["03.04.2026"], { dateOrder: "mdy" }), ["03-04"]);
  await assert.rejects(
    column("value", "\t", ["1.250", "21,5"]),
    /"21,5" has a decimal comma, and "1.250" was read with a point/,
  );
  assert.deepEqual(await column("value", ";", ["1.234", "1,234", "€ 0,5", "(1.000,25)"]), [1234, 1.234, 0.5, -1000.25]);
  assert.deepEqual(await column("value", ",", ["1,234", "1.234", "$1,234.50", "1e3", "1,2,3"]), [
    1234,
    1.234,
    1234.5,
    1000,
    "1,2,3",
  ]);
  assert.deepEqual(await column("value", ";", ["1.234"], { decimalMark: "point" }), [1.234]);
  await assert.rejects(column("value", ",", ["1,234"]), /could be 1234 or 1.234.*--decimal-mark/);
});

test("JSON is put right in the same way, and a long id keeps its digits", async () => {
  const json = Buffer.from('{"Device-Id": "é", "VALUE": "78,6", "ts": "21/03/2026", "__proto__": 1}', "latin1");
  assert.deepEqual((await read(json)).map(Object.entries), [[["device_id", "é"], ["value", 78.6], [
    "ts",
    "2026-03-21T00:00:00",
  ], ["__proto__", 1]]]);
  assert.equal(
    (await readFile('{"id": 9007199254740993}', { renames: new Map([["id", "key"]]) }))[0].text,
    '{"key":9007199254740993}',
  );
});
