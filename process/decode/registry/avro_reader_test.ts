import assert from "node:assert/strict";
import { test } from "node:test";
import avro from "avsc";
import { toText } from "../../../support/text.ts";
import { avroReader } from "./avro_reader.ts";

const readerOf = (type) => avroReader([JSON.stringify({ type: "record", name: "R", fields: [{ name: "a", type }] })]);

test("a logical type that does not fit its type or its value is ignored", () => {
  const text = avro.Type.forSchema("string").toBuffer("125");
  for (const logicalType of ["decimal", "date"]) {
    assert.equal(toText(readerOf({ type: "string", logicalType, scale: 2 })(text)), '{"a":"125"}');
  }
  const highest = Uint8Array.of(0xfe, ...Array(8).fill(0xff), 1);
  assert.equal(
    toText(readerOf({ type: "long", logicalType: "timestamp-millis" })(highest)),
    '{"a":9223372036854775807}',
  );
});

test("an array of items that take no bytes is refused, and no other", () => {
  for (const items of ["null", { type: "record", name: "Empty", fields: [] }]) {
    assert.throws(() => readerOf(["null", { type: "array", items }]), /take no bytes/);
  }
  const others = ["long", "R", ["null", "int"], { type: "enum", name: "E", symbols: ["a"] }, {
    type: "int",
    logicalType: "date",
  }];
  for (const items of [...others, { type: "bytes", logicalType: "decimal" }]) {
    assert.equal(toText(readerOf({ type: "array", items })(Uint8Array.of(0))), '{"a":[]}');
  }
});
