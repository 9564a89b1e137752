import assert from "node:assert/strict";
import { test } from "node:test";
import { parseTimeMs } from "../../support/time.ts";
import { eventsIn } from "../../tests/support/files.ts";
import { compileLogFormat } from "./nginx_format.ts";

const [ISO, LOCAL, SECONDS] = ["2026-03-21T14:05:00Z", "21/Mar/2026:15:05:00 +0100", 1774101900];
const [IP, AGENT, FROM] = ["81.2.69.142", "Bot/1 (+http://b.example)", "https://a.example/"];
const HIT = {
  url: "/a?b=1",
  host: "example.com",
  ip: IP,
  referrer: FROM,
  user_agent: AGENT,
  event_time: SECONDS * 1000,
};
const COMBINED = `${IP} - - [${LOCAL}] "GET /a?b=1 HTTP/1.1" 200 5 "${FROM}" "${AGENT}"`;

/** Checks that the input is that one hit, but for the fields that its format lacks. */
async function assertHit(input, lacking = [], format = undefined) {
  const events = await eventsIn(typeof input === "string" ? input : JSON.stringify(input), {
    readsAccessLogs: true,
    format,
  });
  const read = events.map((event) =>
    Object.fromEntries(
      Object.keys(HIT).map((name) => [name, name === "event_time" ? parseTimeMs(event[name]) : event[name]]),
    )
  );
  assert.deepEqual(
    read,
    [{ ...HIT, ...Object.fromEntries(lacking.map((name) => [name, undefined])) }],
    JSON.stringify(events),
  );
  assert.doesNotMatch(JSON.stringify(events), /hunter2/);
}

test("JSON from Caddy, Traefik, Cloudflare and nginx", async () => {
  const headers = { "User-Agent": [AGENT], Referer: [FROM], Cookie: ["hunter2"], "X-Forwarded-For": ["6.6.6.6"] };
  await assertHit({
    ts: SECONDS,
    request: { remote_ip: "10.0.0.1", client_ip: IP, host: "example.com", uri: "/a?b=1", headers },
    size: 5,
  });
  await assertHit({
    ClientAddr: `${IP}:1`,
    ClientHost: IP,
    RequestHost: "example.com",
    RequestPath: "/a?b=1",
    StartUTC: ISO,
    time: "2026-03-21T14:05:09Z",
    request_Referer: FROM,
    "request_User-Agent": AGENT,
  });
  await assertHit({
    ClientIP: IP,
    ClientRequestHost: "example.com",
    ClientRequestURI: "/a?b=1",
    ClientRequestPath: "/a",
    ClientRequestReferer: FROM,
    ClientRequestUserAgent: AGENT,
    EdgeStartTimestamp: SECONDS * 1e9,
  });
  const nginx = { remote_addr: IP, http_referer: FROM, http_user_agent: AGENT, http_cookie: "hunter2" };
  await assertHit({
    ...nginx,
    time_local: LOCAL,
    request: "GET /a?b=1 HTTP/2.0",
    uri: "/index.php",
    server_name: "example.com",
    request_time: "0.1",
  });
  await assertHit({
    ...nginx,
    "@timestamp": ISO,
    uri: "/a",
    args: "b=1",
    http_host: "example.com",
    hostname: "web-1",
    time: 0.1,
  });
  await assertHit({
    url: "/a?b=1",
    vhost: "example.com",
    msec: `${SECONDS}.000`,
    referer: FROM,
    ua: AGENT,
    x_forwarded_for: `${IP}, 10.0.0.1`,
  });
});

test("what Fluent Bit and Vector send, parsed or not", async () => {
  const parsed = {
    date: SECONDS + 0.0001,
    user: "-",
    method: "GET",
    path: "/a?b=1",
    code: "200",
    size: "5",
    referer: FROM,
    agent: AGENT,
  };
  await assertHit({ ...parsed, host: IP }, ["host"]);
  await assertHit({ ...parsed, host: IP, http_host: "example.com" });
  await assertHit({ ...parsed, remote: IP, host: "-" }, ["host"]);
  await assertHit({ date: SECONDS + 99, log: `${COMBINED}\n`, host: "example.com" });
  const vector = { source_type: "file", host: "web-1", file: "/var/log/access.log", timestamp: "2026-03-21T14:09:00Z" };
  await assertHit({ ...vector, message: COMBINED }, ["host"]);
  await assertHit({
    ...vector,
    message: JSON.stringify({ request_uri: "/a?b=1", time_iso8601: ISO, remote_addr: IP, host: "example.com" }),
  }, ["referrer", "user_agent"]);
  await assertHit({
    client: IP,
    timestamp: ISO,
    request: "GET /a?b=1 HTTP/1.1",
    referer: FROM,
    agent: AGENT,
    status: 200,
  }, ["host"]);
  await assertHit({
    host: IP,
    timestamp: ISO,
    message: "GET /a?b=1 HTTP/1.1",
    path: "/a?b=1",
    size: 5,
    referrer: FROM,
    agent: AGENT,
  }, ["host"]);
});

test("an event that has a url keeps its fields, and a log's time that cannot be read is not dropped", async () => {
  const read = (event) => eventsIn(JSON.stringify(event), { readsAccessLogs: true });
  const own = { url: "https://x.example/", host: "10.0.0.1", path: "/b", code: 7, time: 12 };
  assert.deepEqual(await read(own), [{ ...own, status: 7 }]);
  assert.deepEqual(await read({ uri: "/", time_local: "soon" }), [{ url: "/", event_time: "soon" }]);
});

test("W3C from IIS and CloudFront, whose fields may change", async () => {
  const iis = "#Fields: date time cs-uri-stem cs-uri-query c-ip cs(User-Agent) cs(Referer) cs-host";
  await assertHit(
    `#Software: IIS\n#Fields: time\n${iis}\n2026-03-21 14:05:00 /a b=1 ${IP} Bot/1+(+http://b.example) ${FROM} example.com\n`,
  );
  await assertHit(
    `#Date: 2026-03-21 00:00:00\n#Fields: time c-ip cs-uri cs(User-Agent)\n14:05:00 ${IP} /a?b=1 "${AGENT}"`,
    ["host", "referrer"],
  );
  const cells = [
    "2026-03-21",
    "14:05:00",
    "LHR",
    IP,
    "d1.cloudfront.net",
    "/a",
    FROM,
    "Bot/1%2520(+http://b.example)",
    "b=1",
    "hunter2",
    "example.com",
  ];
  await assertHit(
    `#Fields: date time x-edge-location c-ip cs(Host) cs-uri-stem cs(Referer) cs(User-Agent) cs-uri-query cs(Cookie) x-host-header\n${
      cells.join("\t")
    }`,
  );
  assert.deepEqual(await eventsIn(`${iis}\n2026-03-21 14:05:00 /a`), [
    "2: it has 3 of the 8 fields that #Fields names",
  ]);
});

test("AWS's load balancers", async () => {
  const classic = (client, request) =>
    `2026-03-21T14:05:00.000123Z lb ${client}:2817 - -1 -1 -1 503 - 34 366 "${request}" "${AGENT}" - -`;
  await assertHit(classic(IP, "GET http://example.com:80/a?b=1 HTTP/1.1"), ["referrer"]);
  await assertHit(`h2 ${classic(IP, "GET https://example.com:443/a?b=1 HTTP/2.0")} arn "Root=1" "-"`, ["referrer"]);
  const odd = await eventsIn(
    [classic("2a01::1", "- - - "), `http ${classic(IP, "- http://lb.example:80- -")}`].join("\n"),
  );
  assert.deepEqual(odd.map(({ ip, url }) => [ip, url]), [["2a01::1", "-"], [IP, "-"]]);
  assert.match(
    (await eventsIn("tls 2.0 2026-03-21T14:05:00 net/lb g 1.2.3.4:5 6.7.8.9:443"))[0],
    /logs connections, and no requests/,
  );
});

test("an nginx log_format, as a string or as the directive", async () => {
  for (
    const [format, line] of [
      [
        '$host $remote_addr - $remote_user [$time_local] "$request" $status $body_bytes_sent "$http_referer" "$http_user_agent"',
        `example.com ${COMBINED} more`,
      ],
      [
        `log_format main escape=json '$time_local $http_x_forwarded_for $request\\t' "\\"$http_cookie\\" " '\${http_referer}|$host|$http_user_agent';`,
        `${LOCAL} ${IP}, 10.0.0.1 GET /a?b=1 HTTP/1.1\t"a=\\" hunter2" ${FROM}|example.com|${AGENT}`,
      ],
      [
        "$msec,$remote_addr,$scheme://$host$uri$is_args$args,$http_referer,$http_user_agent",
        `${SECONDS}.000,${IP},https://example.com/a?b=1,${FROM},${AGENT}`,
      ],
    ]
  ) await assertHit(line, [], compileLogFormat(format));
  assert.deepEqual(await eventsIn("a b", { format: compileLogFormat("$a [$b]") }), [
    '1: it does not fit --log-format: no " [" comes after $a',
  ]);
  assert.throws(() => compileLogFormat("$a$b c"), /nothing shows where \$a ends/);
  assert.throws(() => compileLogFormat(' -  [] ""'), /single quotes/);
});

test("a visitor's headers, a shipper's fields and a stamp in front do not pass for the request's", async () => {
  const lies = {
    Url: ["/lie"],
    "Client-Ip": ["6.6.6.6"],
    "X-Host-Header": ["lie"],
    Timestamp: ["2001-01-01"],
    Query: ["lie"],
  };
  await assertHit({ ts: SECONDS, request: { remote_ip: IP, host: "example.com", uri: "/a?b=1", headers: lies } }, [
    "referrer",
    "user_agent",
  ]);
  await assertHit({ path: "/var/log/access.log", log: COMBINED }, ["host"]);
  const own = {
    ...HIT,
    host: "web-1",
    http_host: "example.com",
    source_type: "file",
    http_cookie: "hunter2",
    Authorization: "hunter2",
  };
  await assertHit(own);
  await assertHit({
    ...own,
    url: undefined,
    source_type: undefined,
    host: "10.0.0.5",
    request: "/a?b=1",
    uri: "/index.php",
  });
  for (const stamp of ["Mar 21 10:00:12 web1 nginx: ", "2026-03-21T14:05:00.1Z stdout F "]) {
    await assertHit(`${stamp}example.com ${COMBINED}`);
  }
  await assertHit(COMBINED.replace(" - - ", " 10.0.0.1 - - "), ["host"]);
  await assertHit(COMBINED.replace(" - - ", " example.com - "));
  const [named] = await eventsIn(COMBINED.replace(IP, "example.com:443 crawler.example"));
  assert.deepEqual([named.host, named.ip], ["example.com", "crawler.example"]);
  assert.deepEqual(
    await eventsIn(String.raw`{"request": "", "agent": "\x22caf\xC3\xA9\x22"}`, { readsAccessLogs: true }),
    [{ url: "-", user_agent: '"café"' }],
  );
});

test("a time in a spreadsheet of hits is read or refused, and never taken for none", async () => {
  const fields = [{ name: "url", type: "text" }, { name: "event_time", type: "timestamp" }];
  const events = await eventsIn("Timestamp,URL\n21/03/2026 10:00,/\n46102.5,/\n202603211300,/\nsoon,/", {
    fields,
    readsAccessLogs: true,
  });
  assert.deepEqual(events.map(({ event_time }) => event_time), [
    "2026-03-21T10:00:00",
    "2026-03-21T12:00:00.000",
    "2026-03-21T13:00:00",
    "soon",
  ]);
});
