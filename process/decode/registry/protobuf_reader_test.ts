import assert from "node:assert/strict";
import { test } from "node:test";
import { toText } from "../../../support/text.ts";
import { protobufReader } from "./protobuf_reader.ts";

const read = (fields, bytes, imported = []) => {
  const result = protobufReader([...imported, `syntax = "proto3"; message Event { ${fields} }`])(
    Uint8Array.of(0, ...bytes),
  );
  return result.reason ?? toText(result);
};

test("an unset field is its zero, unless it has presence", () => {
  const fields =
    `enum Kind { NONE = 0; } Kind kind = 1; uint64 big_id = 2; optional int32 maybe = 3; repeated bool flags = 4;
    oneof which { string a = 5; } Event inner = 6; bytes data = 7; map<string, int32> counts = 8;`;
  assert.equal(read(fields, []), '{"kind":"NONE","big_id":0,"flags":[],"data":"","counts":{}}');
  assert.equal(read("optional int32 maybe = 3;", [0x18, 0]), '{"maybe":0}');
});

test("long integers, map keys, wrappers, structs and imported types are plain JSON", () => {
  const largest = [...Array(9).fill(0xff), 1];
  assert.equal(read("uint64 id = 1;", [8, ...largest]), '{"id":18446744073709551615}');
  assert.equal(read("map<int64, bool> seen = 1;", [10, 13, 8, ...largest, 16, 1]), '{"seen":{"-1":true}}');
  assert.equal(read("google.protobuf.StringValue name = 1;", [10, 3, 10, 1, 97]), '{"name":"a"}');
  assert.equal(
    read("google.protobuf.Struct more = 1;", [10, 9, 10, 7, 10, 1, 97, 18, 2, 32, 1]),
    '{"more":{"a":true}}',
  );
  const place = 'syntax = "proto3"; package geo; message Place { string city = 1; }';
  assert.equal(read("geo.Place place = 1;", [10, 0], [place]), '{"place":{"city":""}}');
});

test("what is cut short, names no message or needs an unknown type is refused", () => {
  assert.match(read("string a = 1;", [10, 5, 97]), /^not Protobuf of its schema/);
  assert.match(protobufReader(["message A {}"])(Uint8Array.of(2, 6)).reason, /no message number 3/);
  assert.match(read("Missing a = 1;", []), /no such Type or Enum 'Missing'/);
});

test("the registry's own decimals and dates, and its older form of a map, are plain JSON", () => {
  assert.equal(read("confluent.type.Decimal price = 1;", [10, 5, 10, 1, 0xfb, 24, 2]), '{"price":-5e-2}');
  assert.equal(read("google.type.Date day = 1;", [10, 7, 8, 0xe8, 0x0f, 16, 2, 24, 29]), '{"day":"2024-02-29"}');
  const listed =
    "repeated TagsEntry tags = 1; message TagsEntry { option map_entry = true; string key = 1; bool value = 2; }";
  assert.equal(read(listed, [10, 5, 10, 1, 97, 16, 1]), '{"tags":{"a":true}}');
});
