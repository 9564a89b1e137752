import assert from "node:assert/strict";
import { test } from "node:test";
import { partitionsOf } from "../../log/mod.ts";
import { Brokers } from "../support/brokers.ts";
import { assertSameRows, readCase } from "../support/cases.ts";
import { eventually } from "../support/eventually.ts";
import { logOf, readJsonTopic, records } from "../support/logs.ts";
import { sharedFile, testWith } from "../support/needs.ts";
import { Random } from "../support/random.ts";
import { jsonLines, Sandbox } from "../support/sandbox.ts";

const ONLY = ["--pipelines", "attribution"];
const QUICK = { TIDEMARK_QUIET_PERIOD: "300ms" };
const TABLES = [
  "checkouts",
  "checkouts_by_source",
  "revenue_by_minute",
  "checkouts_by_category",
  "checkouts_by_gender",
  "failures_by_reason",
];
const FILES = { clicks: "clicks.jsonl", purchases: "purchases.jsonl", users: "users.csv", products: "products.csv" };
const LAST_CLICK = { click_id: "last", user_id: "nobody", click_time: "2026-03-02T01:30:00Z" };
const caseFile = (name) => sharedFile(`cases/attribution/${FILES[name]}`);

async function succeed(sandbox, ...args) {
  const { code, stderr } = await sandbox.run(args);
  assert.equal(code, 0, stderr);
}

async function loadCase(sandbox) {
  for (const table of ["users", "products"]) await succeed(sandbox, "load", table, caseFile(table));
}

async function checkTables(sandbox) {
  for (const table of TABLES) {
    const rows = await sandbox.rows(`table ${table}`);
    for (const row of rows) for (const money of ["total_cost", "profit", "revenue"]) row[money] &&= Number(row[money]);
    assertSameRows(rows, readCase(`attribution/${table}`));
  }
}

testWith(["shared"], "batch gives all six tables", async () => {
  await using sandbox = new Sandbox();
  const files = Object.keys(FILES).map((name) => `${name}=${caseFile(name)}`);
  for (const table of TABLES) {
    assertSameRows(
      await sandbox.json(["batch", "attribution", ...files, "--table", table, "--format", "json"]),
      readCase(`attribution/${table}`),
    );
  }
});

for (const workers of [1, 3]) {
  testWith(
    ["shared", "brokers"],
    `${workers} workers on Kafka give all six, with the sources spread at random`,
    async () => {
      await using brokers = new Brokers();
      await brokers.start();
      await using sandbox = new Sandbox({ ...QUICK, KAFKA_URL: brokers.url });
      await sandbox.start([...ONLY, "--workers", String(workers)]);
      await loadCase(sandbox);
      await using log = await logOf(sandbox);
      const random = new Random(workers);
      const arrivals = ["clicks", "purchases"].flatMap((topic) => {
        let highest = "";
        const arrivalOf = (time) => highest = time > highest ? time : highest;
        return readCase(`attribution/${topic}`).map((event) => ({
          topic,
          event,
          time: arrivalOf(event.click_time ?? event.purchase_time),
        }));
      }).sort((a, b) => Date.parse(a.time) - Date.parse(b.time));
      const partitions = {
        clicks: partitionsOf(await log.describeTopic("clicks")),
        purchases: partitionsOf(await log.describeTopic("purchases")),
      };
      for (const { topic, event } of [...arrivals, { topic: "clicks", event: LAST_CLICK }]) {
        await log.append({ ...random.pick(partitions[topic]), records: records(event) });
      }
      await eventually(() => checkTables(sandbox));
      assertSameRows(await readJsonTopic(log, "checkouts"), readCase("attribution/checkouts"));
    },
  );
}

for (const [first, second] of [["clicks", "purchases"], ["purchases", "clicks"]]) {
  testWith(
    ["shared"],
    `with all ${first} before the ${second}, no sale is missing, and replay mends the rest`,
    async () => {
      await using sandbox = new Sandbox({ ...QUICK, TIDEMARK_PARTITIONS: "2" });
      await sandbox.start(ONLY);
      await loadCase(sandbox);
      await succeed(sandbox, "send", first, caseFile(first));
      await eventually(async () => {
        const { watermark } = (await sandbox.json(["status", "--json", ...ONLY])).find(({ name }) =>
          name === "first_click"
        );
        assert(watermark > "2026-03-02T00:15");
      });
      await succeed(sandbox, "send", second, caseFile(second));
      await sandbox.post(LAST_CLICK, { source: "clicks" });
      const counts =
        `select (select count(distinct purchase_id) from checkouts) as sales, (select count(*) from checkouts) as rows,
      (select sum(checkouts)::int from checkouts_by_source where is_closed) as paid`;
      await sandbox.hasRows(counts, [{ sales: 600, rows: 600, paid: 510 }]);
      await assert.rejects(checkTables(sandbox));

      // In two parts, the second of which needs clicks from before it begins.
      await succeed(sandbox, "replay", "attribution", "--to", "2026-03-02T00:05:00Z");
      await succeed(sandbox, "replay", "attribution", "--from", "2026-03-02T00:05:00Z");
      await checkTables(sandbox);
      await succeed(sandbox, "replay", "attribution");
      await checkTables(sandbox);
    },
  );
}

test("ids are numbers or text, money is exact, and a late sale amends; views and retention follow", async () => {
  await using sandbox = new Sandbox(QUICK);
  await sandbox.start(ONLY);
  await succeed(
    sandbox,
    "load",
    "products",
    sandbox.write("products.csv", "product_id,category,price,cost\n1,,0.1,0.07\n"),
  );
  const minuteMs = Math.floor(Date.now() / 60_000) * 60_000;
  const ago = (minutes) => minuteMs - minutes * 60_000;
  const sale = (purchase_id, minutes, more) => ({
    purchase_id,
    product_id: 1,
    quantity: 3,
    total_cost: 99,
    payment_status: "success",
    purchase_time: ago(minutes),
    ...more,
  });
  const buy = (...sales) => sandbox.post(jsonLines(sales), { source: "purchases" });
  const click = (json) => sandbox.post(json, { source: "clicks" });

  await click(`{"click_id": 10, "user_id": 9007199254740993, "source": "ten", "click_time": ${ago(11)}}
    {"click_id": 9, "user_id": "9007199254740993", "click_time": ${ago(11)}}`);
  await buy(
    sale("old", 47 * 60),
    sale("matched", 10, { user_id: "9007199254740993" }),
    sale("neighbour", 10, { user_id: "9007199254740992" }),
    sale("unknown product", 10, { product_id: "x", total_cost: "0.2" }),
    sale("failed", 10, { payment_status: "FAILED" }),
  );
  await click({ click_id: "now", click_time: ago(0) });
  const revenue = "select revenue::text, profit::text from revenue_by_minute_last_hour";
  await sandbox.hasRows(revenue, [{ revenue: "0.8", profit: "0.18" }]);
  await buy(sale("late", 10), sale("expired", 49 * 60));
  await sandbox.hasRows(revenue, [{ revenue: "1.1", profit: "0.27" }]);
  await sandbox.hasRows("table checkouts_by_source_last_hour order by 1", [{ source: "direct", checkouts: 3 }, {
    source: "unknown",
    checkouts: 1,
  }]);
  await sandbox.hasRows("table checkouts_by_category_last_hour", [{ category: "unknown", checkouts: 4 }]);
  await sandbox.hasRows("table checkouts_by_gender_last_hour", [{ gender: "unknown", checkouts: 4 }]);
  await sandbox.hasRows("table failures_by_reason_last_hour", [{ failure_reason: "unknown", failures: 1 }]);
  await sandbox.hasRows("select purchase_id, click_id from checkouts where click_id is not null", [{
    purchase_id: "matched",
    click_id: "9",
  }]);
  await sandbox.hasRows(
    "select (select count(*) from checkouts) as sales, count(*) as minutes from revenue_by_minute",
    [{ sales: 7, minutes: 2 }],
  );
});

test("the generators agree with one another and with their tables", async () => {
  await using sandbox = new Sandbox();
  const files = await Promise.all(["clicks", "purchases", "users", "products"].map(async (name) => {
    const { stdout } = await sandbox.run([
      "generate",
      name,
      "--print",
      "--history",
      "10m",
      "--rate",
      "1",
      "--count",
      "600",
    ]);
    return `${name}=${sandbox.write(name, stdout)}`;
  }));
  const checkouts = await sandbox.json(["batch", "attribution", ...files, "--table", "checkouts", "--format", "json"]);
  assert.equal(checkouts.filter(({ gender, profit }) => gender && profit > 0).length, 600);
  const attributed = checkouts.filter(({ click_id }) => click_id).length;
  assert(attributed > 360 && attributed < 600, `${attributed} of 600 have a click`);
});

testWith(["minutes"], "the demo fills every table, reaches no real service, and leaves nothing behind", async () => {
  await using sandbox = new Sandbox({ KAFKA_URL: "127.0.0.1:1", S3_ENDPOINT: "http://127.0.0.1:1" });
  const demo = await sandbox.spawn(["demo"]).ready();
  const [, url, dir] = await demo.says(/Postgres +(\S+)\n +Parquet +(\S+)\/lake/);
  sandbox.settings.POSTGRES_URL = url;
  const others = ["aggregated_web_traffic", "velib_by_postcode", "sensor_metrics", "sensor_alerts"];
  for (const table of [...TABLES.slice(1).map((table) => `${table}_last_hour`), ...others]) {
    await sandbox.hasRows(`select count(*) > 0 as has_rows from ${table}`, [{ has_rows: true }]);
  }
  assert.deepEqual(await sandbox.rows("select from checkouts where gender is null or profit is null"), []);
  assert.equal((await demo.stop()).code, 0, demo.stderr);
  assert.throws(() => Deno.statSync(dir), Deno.errors.NotFound);
});
