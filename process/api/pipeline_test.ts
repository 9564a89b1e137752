import assert from "node:assert/strict";
import { test } from "node:test";
import {
  approxQuantile,
  avg,
  calendarDays,
  count,
  customSink,
  decimal,
  first,
  hopping,
  parquet,
  pipeline,
  postgresTable,
  source,
  sum,
  timestamp,
  topic,
  tumbling,
  z,
} from "../../mod.ts";
import { columnsOf } from "./columns.ts";

const schema = z.object({
  at: timestamp(),
  name: z.string(),
  loud: z.string().transform((text) => text.toUpperCase()),
});
const events = source("events", { schema, time: "at", lateness: "0s" });
const windowed = events.window(tumbling("1m"));
const counted = (step, table) => windowed.aggregate(step, { n: count() }).to(postgresTable(table));

test("column types follow from the schema", () => {
  const shape = {
    text: z.preprocess(String, z.string()),
    choice: z.enum(["a", "b"]).default("a"),
    whole: z.number().int().optional(),
    real: z.coerce.number(),
    flag: z.boolean().nullable(),
    time: timestamp().nullish(),
    list: z.array(z.string()),
  };
  assert.deepEqual(
    columnsOf(z.object(shape)).map(({ type, isNullable }) => isNullable ? `${type}?` : type),
    ["text", "text", "integer?", "double", "boolean?", "timestamp?", "json?"],
  );
});

test("a mistake in a declaration is reported by name", () => {
  for (
    const [declare, message] of [
      [() => tumbling("5 minutes"), /"5 minutes" as a window's size/],
      [() => tumbling("0s"), /more than zero/],
      [() => source("events", { schema, time: "when", lateness: "1s" }), /"when": there is no such field/],
      [() => source("events", { schema: z.string(), time: "at", lateness: "1s" }), /must give a z.object/],
      [() => windowed.groupBy("nmae"), /"nmae".*The fields are at, name, loud/],
      [() => windowed.groupBy("loud"), /pipe\(z.string\(\)\)/],
      [() => windowed.aggregate("a", { mean: avg("size") }), /avg of "size"/],
      [() => windowed.groupBy("name").aggregate("a", { name: count() }), /second column of a named "name"/],
      [() => windowed.aggregate("a", { mean: avg("name") }), /avg of "name": its schema must end in a number/],
      [() => events.filter(async () => await false), /must not be async/],
      [() => events.latest("a", { by: ["loud"] }), /Cannot group by "loud"/],
      [
        () => events.map(z.object({ name: z.string() }), (event) => event).latest("a", { by: ["name"] }).to(topic("t")),
        /no row of it is ever final/,
      ],
      [() => events.join("j", events, { on: "nmae", match: "first", as: "a" }), /join j on "nmae"/],
      [() => events.join("j", events, { on: "name", as: "a" }), /match of j: expected "first", "last"/],
      [() => events.to(topic("t", { key: "nmae" })), /key t by "nmae"/],
      [() => events.map(z.object({ Date: z.string() }), (event) => event).to(parquet("p")), /column "Date" to p/],
      [() => parquet("../up"), /Cannot name a Parquet prefix/],
      [() => hopping("1m", { every: "2m" }), /windows of 1m every 2m/],
      [() => calendarDays("Europe/Lutece"), /"Europe\/Lutece" as a time zone/],
      [() => events.window("5m"), /"5m" as windows/],
      [() => windowed.aggregate("a", { n: count }), /column n: expected an aggregate/],
      [() => windowed.aggregate("a", { constructor: count() }), /column "constructor"/],
      [() => windowed.aggregate("a", { n: first("nmae") }), /first of "nmae"/],
      [() => approxQuantile("size", 95), /quantile 95 of size/],
      [() => events.map((event) => event), /step events.map: a z.object\(\) must come before/],
      [() => count("name"), /Cannot count a field/],
      [() => windowed.aggregate("a", { n: sum("at") }), /sum of "at": it is a time/],
      [
        () => postgresTable("t", { retension: "1h" }),
        /"retension" among the options of t: expected { retention, views, updating }/,
      ],
      [() => hopping("1h", "5m"), /"5m" among the options of hopping: expected { every }/],
      [() => events.map(z.object({ at: timestamp }), (event) => event), /timestamp, with no \(\), as a schema/],
      [() => events.map({ name: z.string() }, (event) => event), /an object as a schema: expected one of zod 4/],
      [() => events.map(z.object({ at: z.string() }), (event) => event).to(topic("t")), /at to t as text/],
      [
        () =>
          events.map(z.object({ at: z.date(), name: z.string() }), (event) => event).dedupe("d", {
            by: ["name"],
            within: "1s",
          }),
        /at to d: .* no date/,
      ],
      [() => events.merge(events.geolocate("name")), /country is missing in one and text in the other/],
      [() => events.dedupe("d", { by: "name", within: "1m" }), /step d: "by" must be a list/],
      [() => events.keyed("k", { by: ["name"], initial: new Set(), schema, onEvent() {} }), /step k: .*holds a Set/],
      [() => customSink("s", {}), /sink s: "write" must be a function/],
      [() => decimal(2.5), /decimal's scale/],
      [() => postgresTable("x; drop table y"), /Cannot name a table/],
      [() => pipeline("p", [counted("a", "t"), counted("a", "u")]), /second source or step of p named "a"/],
      [() => pipeline("p", [counted("a", "t"), counted("b", "t")]), /second table of p named "t"/],
      [() => pipeline("p", [windowed.aggregate("a", {})]), /ends in .to/],
    ]
  ) assert.throws(declare, message);
});
