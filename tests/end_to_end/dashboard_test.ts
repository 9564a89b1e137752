import assert from "node:assert/strict";
import { request } from "node:http";
import { join } from "node:path";
import { test } from "node:test";
import { PROJECT_DIR } from "../../runtime/system/paths.ts";
import { launchChromium } from "../support/browser.ts";
import { eventually } from "../support/eventually.ts";
import { testWith } from "../support/needs.ts";
import { jsonLines, Sandbox } from "../support/sandbox.ts";
import { APACHE_LOG } from "../support/web_case.ts";

const WEB = ["--pipelines", "web_traffic"];

/** A tab that notes every error, breach of the policy, dialog, and request to another host. */
async function openTab(browser, url, options) {
  const tab = await browser.newPage({ locale: "en-US", timezoneId: "Europe/Paris", ...options });
  tab.troubles = [];
  tab.on("pageerror", (error) => tab.troubles.push(error.message));
  tab.on("dialog", (dialog) => tab.troubles.push(`dialog ${dialog.message()}`));
  tab.on("console", (message) => /Content Security|Trusted/.test(message.text()) && tab.troubles.push(message.text()));
  tab.on("request", (sent) => new URL(sent.url()).host !== new URL(url).host && tab.troubles.push(sent.url()));
  await tab.goto(url);
  return tab;
}

const panelOf = (tab, title) => tab.locator("section", { has: tab.locator("h2", { hasText: title }) });
const shows = (locator, pattern) => eventually(async () => assert.match(await locator.innerText(), pattern));

testWith(["minutes", "chromium"], "in the demo every page is full and moving, on a wall and on a phone", async () => {
  await using sandbox = new Sandbox();
  await using browser = await launchChromium();
  await sandbox.spawn(["demo"]).ready();
  const tab = await openTab(browser, sandbox.dashboardUrl);
  await shows(tab.locator("nav"), /Web traffic\s+Vélib'\s+Sensors\s+Shop\s+Health/);

  for (const [title, panelCount] of [["Web traffic", 7], ["Vélib'", 6], ["Sensors", 4], ["Shop", 6]]) {
    await tab.getByRole("link", { name: title }).press("Enter");
    await shows(tab.locator("h1"), new RegExp(title));
    const full = tab.locator(".panels section:has(canvas, td, circle, dd)");
    await eventually(async () => assert.equal(await full.count(), panelCount));
    await shows(tab.locator("#span"), /Europe\/Paris/);
    const before = await tab.locator(".panels").innerText();
    await eventually(async () => assert.notEqual(await tab.locator(".panels").innerText(), before));

    await tab.setViewportSize({ width: 360, height: 740 });
    await eventually(async () => assert.equal(await tab.evaluate(() => document.documentElement.scrollWidth), 360));
    await tab.setViewportSize({ width: 1440, height: 900 });
  }
  await tab.getByRole("link", { name: "Health" }).click();
  await shows(panelOf(tab, "attribution"), /clicks[^]*[1-9][\d.]* events\/s[^]*watermark .* behind/);
  await shows(panelOf(tab, "web_traffic"), /Partition \d+ of \d+ holds windows open/);

  const background = () => tab.evaluate(() => getComputedStyle(document.body).backgroundColor);
  const light = await background();
  await tab.emulateMedia({ colorScheme: "dark" });
  assert.notEqual(await background(), light);
  assert.deepEqual(tab.troubles, []);
});

testWith(["chromium", "shared"], "an empty page says what to run, and then shows a log from 2015", async () => {
  await using sandbox = new Sandbox();
  await using browser = await launchChromium();
  const running = await sandbox.start(WEB);
  const tab = await openTab(browser, sandbox.dashboardUrl);
  await shows(tab.locator("#content"), /No events yet[^]*tidemark send web_traffic/);

  assert.equal((await sandbox.run(["send", "web_traffic", APACHE_LOG])).code, 0);
  await shows(panelOf(tab, "Totals"), /Hits\s+10,000/);
  await shows(tab.locator("#span"), /2015/);
  await shows(tab.locator("footer"), /DB-IP/);

  await tab.getByLabel("Range").selectOption("1h");
  await tab.waitForURL(/range=1h/);
  await shows(panelOf(tab, "Totals"), /Hits\s+\d{2,3}\s/);
  const day = `${sandbox.dashboardUrl}/?from=2015-05-18T00:00:00Z&to=2015-05-19T00:00:00Z&zone=utc`;
  const [{ hits }] = await sandbox.rows(`select sum(num_hits)::int as hits from aggregated_web_traffic
    where window_start >= '2015-05-18 00:00Z' and window_start < '2015-05-19 00:00Z'`);
  await tab.goto(day);
  await shows(panelOf(tab, "Totals"), new RegExp(`Hits\\s+${hits.toLocaleString("en-US")}\\s`));
  await shows(tab.locator("#span"), /UTC/);

  await running.stop();
  await shows(tab.locator("#problem"), /connection to Tidemark is lost/);
  await sandbox.start(WEB);
  await shows(tab.locator("#connection"), /Connected/);
  assert.deepEqual(tab.troubles, []);
});

testWith(["chromium"], "event text stays text, open windows are marked, and the token guards it all", async () => {
  await using sandbox = new Sandbox({ TIDEMARK_TOKEN: "s3cret" });
  await using browser = await launchChromium();
  await sandbox.start(WEB);
  const referrers = [
    "<script>alert(1)</script>",
    "javascript:alert(2)",
    '"><img src=//example.com/x onerror=alert(3)>',
  ];
  const events = [...referrers.map((referrer) => ({ url: "/", referrer })), { url: "/", event_time: referrers[0] }];
  await sandbox.post(jsonLines(events), { headers: { authorization: "Bearer s3cret" } });

  for (const path of ["/api/pages", "/api/health", "/metrics", "/main.js"]) {
    const response = await fetch(sandbox.dashboardUrl + path);
    assert.deepEqual([response.status, (await response.json()).error.includes("token")], [401, true]);
  }
  const tab = await openTab(browser, `${sandbox.dashboardUrl}/?range=6h`);
  const logIn = async (token) => {
    await tab.getByLabel("Token").fill(token);
    await tab.keyboard.press("Enter");
  };
  await logIn("wrong");
  await shows(tab.getByRole("alert"), /not the token/);
  await logIn("s3cret");

  const panel = panelOf(tab, "Top referrers");
  await eventually(async () =>
    assert.deepEqual((await panel.locator("td:first-child").allTextContents()).sort(), referrers.toSorted())
  );
  assert.match(tab.url(), /range=6h/);
  assert.equal(await panel.locator(".bar > .open").first().evaluate((part) => part.style.width), "100%");
  assert.equal(await tab.locator("#content").locator("a, img, script").count(), 0);
  const [cookie] = await tab.context().cookies();
  assert(cookie.httpOnly && !cookie.value.includes("s3cret"));

  await tab.getByRole("link", { name: "Health" }).click();
  await shows(panelOf(tab, "Newest dead letters"), /event_time: expected[^]*<script>alert\(1\)/);
  await sandbox.post(new Array(100).fill({}), { headers: { authorization: "Bearer s3cret" } });
  await shows(panelOf(tab, "Problems"), /web_traffic, mostly rejected: Most recent events/);
  assert.deepEqual(tab.troubles, []);

  await assert.rejects(tab.evaluate(() => document.body.innerHTML = "<b>markup</b>"), /TrustedHTML/);
});

const OWN_PIPELINES = (parts) => `
  import { avg, count, page, pipeline, postgresTable, source, timestamp, tumbling, z } from "${
  join(PROJECT_DIR, "mod.ts")
}";
  const schema = z.object({ plan: z.string(), seats: z.number(), at: timestamp().nullish() });
  export default pipeline("growth", [
    source("signups", { schema, time: "at", lateness: "1s" }).window(tumbling("1m")).groupBy("plan")
      .aggregate("by_plan", { signups: count(), avg_seats: avg("seats") }).to(postgresTable("plans")),
    ${parts}
  ]);`;

testWith(["chromium"], "a user's own table gets panels unasked, from `dashboard` as a stage of its own", async () => {
  await using sandbox = new Sandbox();
  await using browser = await launchChromium();
  const pipelines = ["--pipelines", sandbox.write("growth.ts", OWN_PIPELINES(""))];
  await Promise.all(
    ["ingest", "process", "sink", "dashboard"].map((stage) => sandbox.spawn([stage, ...pipelines]).ready()),
  );
  await sandbox.post([{ plan: "team", seats: 4 }, { plan: "team", seats: 4 }, { plan: "solo", seats: 1 }], {
    source: "signups",
  });
  const tab = await openTab(browser, sandbox.dashboardUrl);
  await shows(panelOf(tab, "signups by plan"), /team\s+2\s+solo\s+1/);
  await shows(panelOf(tab, "avg_seats by plan"), /team\s+4\s+solo\s+1/);
  await panelOf(tab, "plans: signups").locator("canvas").waitFor();
  assert.deepEqual(tab.troubles, []);
});

test("a panel can only read, its answer is bounded, and with no token only a local name is served", async () => {
  await using sandbox = new Sandbox();
  const queries = [
    "select lo_create(0), nextval('numbers')",
    "select repeat('x', 9999) as text from generate_series(1, 50000)",
  ];
  const panels = JSON.stringify(queries.map((query) => ({ title: "Mine", kind: "table", query })));
  await sandbox.start([
    "--pipelines",
    sandbox.write("growth.ts", OWN_PIPELINES(`page({ title: "Growth", panels: ${panels} })`)),
  ]);
  await sandbox.rows("create sequence numbers");
  const ask = async (path) => await (await fetch(`${sandbox.dashboardUrl}/api/pages/growth/${path}`)).json();
  const range = "from=2026-01-01T00:00:00Z&to=2026-01-02T00:00:00Z";

  assert.match((await ask(`panels/0?${range}`)).error, /read-only transaction/);
  const { rows } = await ask(`panels/1?${range}`);
  assert.deepEqual([rows.length, rows[0].text.length], [10_000, 301]);
  assert.match((await ask("panels/1?from=now');drop table plans;--&to=1")).error, /from and to must each be/);
  assert.match((await ask("span?range=soon")).error, /range must be/);

  const { promise, resolve } = Promise.withResolvers();
  request(`${sandbox.dashboardUrl}/api/pages`, { headers: { host: "rebound.example" }, agent: false }, resolve).end();
  assert.equal((await promise).resume().statusCode, 403);
});
