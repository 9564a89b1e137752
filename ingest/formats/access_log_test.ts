import assert from "node:assert/strict";
import { test } from "node:test";
import { parseAccessLine } from "./access_log.ts";

const HEAD = "1.2.3.4 - some one [07/Jan/2019:03:56:14 +0330]";
const referrerOf = (written) => parseAccessLine(`${HEAD} "GET / HTTP/1.1" 200 5 "${written}" "curl"`).referrer;

test("a combined line gives its fields, whatever follows them", () => {
  assert.deepEqual(parseAccessLine(`${HEAD} "GET /a b?c HTTP/2.0" 404 - "http://r/" "Agent 1" "9.9.9.9" 0.003`), {
    ip: "1.2.3.4",
    event_time: "2019-01-07T03:56:14+03:30",
    method: "GET",
    url: "/a b?c",
    status: 404,
    bytes: undefined,
    referrer: "http://r/",
    user_agent: "Agent 1",
  });
});

test("the common format and a request that is none are hits", () => {
  assert.equal(parseAccessLine(`${HEAD} "GET / HTTP/1.0" 200 5`).url, "/");
  assert.equal(parseAccessLine(`${HEAD} "-" 400 0 "-" "-"`).url, "-");
  assert.equal(parseAccessLine(`${HEAD} "" 400 0 "-" "-"`).url, "-");
});

test("a line cut inside its last field is a hit, and one cut earlier says where", () => {
  assert.equal(parseAccessLine(`${HEAD} "GET / HTTP/1.1" 200 5 "-" "Mozilla/5.0 (com`).user_agent, "Mozilla/5.0 (com");
  assert.equal(parseAccessLine(`${HEAD} "GET / HTTP/1.1" 200 5 "-" "cut\\`).user_agent, "cut\\");
  assert.match(parseAccessLine(`${HEAD} "GET / HTTP/1.1" 200 5 "http://ex`), /inside its referrer/);
  assert.match(parseAccessLine(`${HEAD} "GET /pa`), /no status/);
  assert.match(parseAccessLine('1.2.3.4 - - [31/Feb/2019:03:56:14 +0000] "GET /" 200 5'), /no such time as 31\/Feb/);
});

test("escapes are undone, but for bytes that are not UTF-8", () => {
  assert.equal(referrerOf(String.raw`a\"b\x22c\\d\\x41`), String.raw`a"b"c\d\x41`);
  assert.equal(referrerOf(String.raw`caf\xC3\xA9`), "café");
  assert.equal(referrerOf(String.raw`\xe4\xE5-\xf0\xf4\x22`), String.raw`\xe4\xE5-\xf0\xf4"`);
});

test("a virtual host in front, or a list of forwarded addresses, does not hide the client", () => {
  const rest = ' - - [07/Jan/2019:03:56:14 +0330] "GET / HTTP/1.1" 200 5';
  for (
    const [front, host, ip] of [
      ["example.com:443 1.2.3.4", "example.com", "1.2.3.4"],
      ["10.0.0.5:80 2a01::1", "10.0.0.5", "2a01::1"],
      ["1.2.3.4, 10.0.0.1", undefined, "1.2.3.4"],
      ["example.com 1.2.3.4,10.0.0.1", "example.com", "1.2.3.4"],
      ["2a01::1", undefined, "2a01::1"],
    ]
  ) {
    const hit = parseAccessLine(front + rest);
    assert.deepEqual([hit.host, hit.ip], [host, ip], front);
  }
});
