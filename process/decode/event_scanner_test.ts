import assert from "node:assert/strict";
import { test } from "node:test";
import * as fc from "fast-check";
import { decimal, source, timestamp, z } from "../../mod.ts";
import { clicks, purchases } from "../../pipelines/attribution/sources.ts";
import { readings } from "../../pipelines/sensors/source.ts";
import { hits } from "../../pipelines/web_traffic/source.ts";
import { toBytes, toText } from "../../support/text.ts";
import { ABSENT } from "../columns/vector.ts";
import { Decoder } from "./decoder.ts";
import { checkEvent, EventReader, parseEvent, readEvent, Rejection } from "./event.ts";
import { EventList } from "./event_list.ts";
import { EventScanner } from "./event_scanner.ts";

const RUNS = Number(Deno.env.get("SCANNER_RUNS") ?? 5000);
const sourceOf = (schema) => source("s", { schema, time: "at", lateness: "0s" });
const anything = z.object({ at: timestamp().nullish(), a: z.unknown().optional(), b: z.unknown().optional() });
const SOURCES = {
  hits,
  readings,
  clicks,
  purchases,
  anything: sourceOf(anything),
  strict: sourceOf(anything.strict()),
  loose: sourceOf(anything.loose()),
  refined: sourceOf(anything.refine(({ a, b }) => a !== b)),
  texts: sourceOf(z.object({
    at: timestamp().optional(),
    a: z.string().min(2).nullable().default("none").pipe(z.string().min(2)),
    b: z.union([z.string().min(4), z.string().transform((text) => text.length)]).optional(),
    c: z.xor([z.string(), z.string().min(20)]).optional(),
    d: z.string().max(20).catch("long"),
    e: z.email().optional().or(z.string().trim()),
  })),
  numbers: sourceOf(z.object({
    at: timestamp().optional(),
    a: z.int().min(5).max(1e9).optional(),
    b: z.number().positive().lt(50).nullable().default(7),
    c: z.number().multipleOf(2).catch(-1),
    d: z.coerce.number().optional(),
    e: z.int32().transform((number) => number + 1).pipe(z.int()).optional(),
  })),
  textTime: sourceOf(z.object({ at: z.string().optional(), a: z.string().optional() })),
  anyTime: sourceOf(
    z.object({ at: z.union([z.number(), z.string().toUpperCase()]).nullish(), a: z.boolean().optional() }),
  ),
  unusual: sourceOf(z.object({
    at: timestamp().refine((timeMs) => timeMs % 2 === 0).optional(),
    a: z.string().transform((text) => text.length % 3 ? text : text.length % 2 ? undefined : assert.fail("no")).catch(
      "caught",
    ),
    b: decimal(2).default(1),
    list: z.array(z.number()).optional(),
    "": z.coerce.string().optional(),
  })),
};

const digits = (length, max) => fc.nat(max).map((number) => String(number).padStart(length, "0"));
const joined = (...parts) =>
  fc.tuple(...parts.map((part) => Array.isArray(part) ? fc.constantFrom(...part) : part)).map((texts) =>
    texts.join("")
  );
const time = joined(
  ['"'],
  fc.oneof(digits(4, 9999), fc.constantFrom("1900", "2000", "2024", "2026")),
  ["-"],
  digits(2, 13),
  ["-"],
  digits(2, 32),
  ["T", "T", " ", "t"],
  digits(2, 24),
  [":"],
  digits(2, 60),
  [":"],
  digits(2, 60),
  ["", "", ".5", ".123", ".000999", ".9999999999", ".", ",5"],
  ["Z", "Z", "", "z", "+01:00", "-23:59", "+24:00", "-00:60", "+0530", " ", "Zx", "+1:000"],
  ['"'],
);
const number = joined(
  ["", "", "-", "+"],
  fc.oneof(fc.nat().map(String), fc.stringMatching(/^\d{0,20}$/)),
  fc.oneof(fc.constant(""), fc.stringMatching(/^\.\d{0,17}$/)),
  ["", "", "", "e3", "E-2", "e+400", "e"],
);
const piece = fc.constantFrom(
  "a",
  "A.example:80",
  " ",
  "-",
  "é",
  "😀",
  "\ufeff",
  "\\n",
  "\\/",
  '\\"',
  "\\\\",
  "\\u00e9",
  "\\uD800",
  "\\u0000",
  "x".repeat(15),
  "\x7f",
);
const text = joined(['"'], fc.array(piece, { maxLength: 5 }).map((pieces) => pieces.join("")), ['"']);
const wrong = fc.constantFrom(
  '"\\x"',
  '"\\u12g4"',
  '"\t"',
  "tru",
  "nul",
  "falsy",
  "[1,]",
  '{"a"}',
  "{1:1}",
  "[}",
  "NaN",
  "",
  '"',
);
const nested = fc.oneof(
  fc.json({ maxDepth: 2 }),
  fc.nat(40).map((levels) => "[ ".repeat(levels + 1) + "]".repeat(levels + 1)),
);
const anyValue = fc.oneof(
  time,
  number,
  text,
  nested,
  wrong,
  fc.constantFrom("null", "true", "false", "12345678901234567890"),
);
const space = ["", "", "", " ", "\r\n\t "];

/** Mostly events that are right or nearly so, in any order and spacing, and some with a byte changed. */
function eventsFor({ columns }) {
  const fitting = ({ name, type }) =>
    type === "timestamp"
      ? time
      : name === "at"
      ? fc.oneof(time, time, number)
      : ["integer", "double", "decimal"].includes(type)
      ? fc.oneof(fc.nat(99).map(String), number)
      : type === "text"
      ? text
      : fc.oneof(text, anyValue);
  const member = (name, value) => joined(space, name, space, [":"], space, value, space);
  const own = fc.tuple(...columns.map((column) => member([JSON.stringify(column.name)], fitting(column))))
    .chain((members) => fc.shuffledSubarray(members, { minLength: Math.max(0, members.length - 2) }));
  const names = [
    ...columns.map(({ name }) => JSON.stringify(name)),
    '"other"',
    '"__proto__"',
    '"\\u0061"',
    '"u"',
    '"é"',
  ];
  const more = fc.oneof(fc.constant([]), fc.array(member(names, anyValue), { maxLength: 2 }));
  const whole = joined(space, ["{"], fc.tuple(own, more).map((members) => members.flat().join()), ["}"], space).map(
    toBytes,
  );
  const damaged = fc.tuple(
    whole,
    fc.nat(),
    fc.oneof(fc.nat(255), fc.constantFrom(...toBytes('",:{}[]\\0\0'))),
    fc.boolean(),
  )
    .map(([bytes, at, byte, isCut]) =>
      isCut ? bytes.subarray(0, at % bytes.length) : bytes.with(at % (bytes.length + 1) - 1, byte)
    );
  return fc.oneof(whole, whole, damaged);
}

function slowly(node, bytes, receiptMs) {
  const value = parseEvent(bytes);
  return value instanceof Rejection ? value : checkEvent(node, value, receiptMs);
}

for (const [name, { node }] of Object.entries(SOURCES)) {
  test(`${name}: the fast path agrees with JSON.parse and zod, on rows and on reasons`, () => {
    const scanner = EventScanner.of(node.schema);
    const wanted = node.columns[1].name;
    const narrow = new EventReader(node, { wantedFields: new Set([wanted]) });
    let acceptedCount = 0;
    fc.assert(
      fc.property(eventsFor(node), fc.constantFrom(undefined, 2.6e14, 1.8e12), (bytes, receiptMs) => {
        // The second time, its values are remembered.
        for (let round = 0; round < 2; round++) {
          const [fast, slow] = [readEvent(node, bytes, receiptMs), slowly(node, bytes, receiptMs)];
          assert.deepEqual([fast, Object.keys(fast)], [slow, Object.keys(slow)], toText(bytes));
        }
        // With fewer fields wanted, and in the middle of other bytes.
        const padded = Uint8Array.from([0x7b, ...bytes, ...toBytes('"}')]);
        const [few, all] = [narrow.read(padded, 1, 1 + bytes.length, receiptMs), slowly(node, bytes, receiptMs)];
        assert.deepEqual([few.reason, few[wanted], few[node.timeField]], [
          all.reason,
          all[wanted],
          all[node.timeField],
        ]);
        if (scanner?.read(bytes)) acceptedCount++;
      }),
      { numRuns: RUNS },
    );
    assert(name === "refined" ? !scanner : acceptedCount > RUNS / 100, `${acceptedCount} took the fast path`);
  });

  test(`${name}: a batch agrees with JSON.parse and zod, as rows and as columns`, () => {
    const wanted = node.columns[1].name;
    const received = fc.tuple(eventsFor(node), fc.constantFrom(NaN, 2.6e14, 2.6e14, 1.8e12));
    fc.assert(
      fc.property(fc.array(received, { minLength: 1, maxLength: 40, size: "max" }), (given) => {
        const events = new EventList();
        const buffer = Uint8Array.from(given.flatMap(([bytes]) => [0x7b, ...bytes]));
        let at = 0;
        for (const [bytes, receiptMs] of given) events.add(buffer, ++at, at += bytes.length, receiptMs);
        const slow = given.map((_, event) => slowly(node, events.bytesOf(event), events.receiptOf(event)));
        const valid = slow.filter((row) => !(row instanceof Rejection));
        // The second time, its values are remembered.
        for (const fields of [undefined, undefined, new Set([wanted])]) {
          const rejections = new Map();
          const batch = Decoder.for(node, fields).decode(events, rejections);
          assert.deepEqual(
            slow.map((_, event) => rejections.get(event)),
            slow.map((row) => row instanceof Rejection ? row : undefined),
          );
          assert.deepEqual([...batch.origins], valid.map((row) => slow.indexOf(row)));
          assert.deepEqual([...batch.timesMs], valid.map((row) => row[node.timeField]));
          if (!fields) assert.deepEqual(batch.rows(), valid);
          for (const name of fields ?? node.columns.map(({ name }) => name)) {
            const column = valid.map((_, row) => batch.vector(name).fieldAt(row));
            assert.deepEqual(
              column.map((field) => field === ABSENT ? undefined : field),
              valid.map((row) => row[name]),
            );
          }
        }
      }),
      { numRuns: RUNS / 40 },
    );
  });
}

test("values stay right when there are too many to remember, and an object is never shared", () => {
  const scanner = EventScanner.of(anything);
  for (let index = 0; index < 200_000; index++) {
    const event = { a: `${"id".repeat(index % 70)}${index}`, b: `kind ${index % 50_000}` };
    const { a, b } = scanner.read(toBytes(JSON.stringify(event)));
    if (a !== event.a || b !== event.b) assert.fail(`${a} ${b} at ${index}`);
  }
  const [first, second] = [0, 1].map(() => scanner.read(toBytes('{"a": [1]}')));
  assert.notEqual(first.a, second.a);
});

test("a restriction leaves other events to the ordinary way", () => {
  const scanner = EventScanner.of(anything, {
    restriction: { requiredField: "a", allowedFields: new Set(["a", "c"]) },
  });
  const rows = ['{"a":1,"c":2}', '{"c":2}', '{"a":1,"b":2}', '{"a":1,"d":2}'].map((json) =>
    scanner.read(toBytes(json))
  );
  assert.deepEqual(rows, [{ a: 1 }, undefined, undefined, undefined]);
});

test("a value that the schema makes afresh for each event is not remembered", () => {
  const scanner = EventScanner.of(z.object({ id: z.uuid().catch(() => crypto.randomUUID()) }));
  const ids = [1, 2, 3].map(() => scanner.read(toBytes('{"id":""}')).id);
  assert.equal(new Set(ids).size, 3);
});
