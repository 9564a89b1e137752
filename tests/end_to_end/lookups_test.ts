import assert from "node:assert/strict";
import { test } from "node:test";
import { eventually } from "../support/eventually.ts";
import { StandalonePostgres } from "../support/postgres.ts";
import { jsonLines, Sandbox } from "../support/sandbox.ts";

const HEADER = "product_id,name,category,price,cost\n";

test("load adds and updates rows, all or nothing, and names a bad line", async () => {
  await using postgres = await new StandalonePostgres().start();
  await using sandbox = new Sandbox({ POSTGRES_URL: postgres.url });
  const load = (table, text) => sandbox.run(["load", table, sandbox.write("rows.csv", text)]);
  const select = "select product_id, name, price from products order by 1";
  assert.equal((await load("products", `${HEADER}a,"x'); drop table products; --",,1.50,\nb,B,,2,1\n`)).code, 0);
  assert.match((await load("products", `${HEADER}b,old,,3,1\nc,C,,4,1\nb,new,,19.99,1\n`)).stderr, /Loaded 3 rows/);
  const rows = [
    { product_id: "a", name: "x'); drop table products; --", price: "1.5" },
    { product_id: "b", name: "new", price: "19.99" },
    { product_id: "c", name: "C", price: "4" },
  ];
  assert.deepEqual(await sandbox.rows(select), rows);

  await sandbox.rows("alter table products add check (price < 100)");
  for (
    const [table, text, message] of [
      ["products", `${HEADER}d,D,,1,1\ne,E,,free,1\n`, /line 3: price: expected a number, got "free"/],
      ["products", `${HEADER}d,D,,1,1\ne,E,,1,1\nf,F,,100,1\n`, /line 4: new row .* violates check constraint/],
      ["products", `${HEADER}d,D,Home, garden,1,1\n`, /line 2/],
      ["products", `${HEADER}d,TV,,1,299.00,800.00\n`, /line 2: it has 6 cells/],
      ["products", `${HEADER}d,D,,19`, /line 2: it has 4 cells/],
      ["checkouts", HEADER, /no lookup table "checkouts".*users, products/],
    ]
  ) {
    const { code, stderr } = await load(table, text);
    assert.match(stderr, message);
    assert.equal(code, 1);
  }
  assert.deepEqual(await sandbox.rows(select), rows);

  assert.match((await load("products", "Product ID;Price\nc;4,25\n")).stderr, /no column name or category or cost/);
  assert.deepEqual(await sandbox.rows(select), rows.with(2, { ...rows[2], price: "4.25" }));
  const renamed = ["--rename", "prix=price", "--rename", "nom=name"];
  const { stderr } = await sandbox.run(["load", "products", "-", ...renamed], {}, "product_id,prix\nc,5\n");
  assert.match(stderr, /--rename found no field "nom"\./);
});

test("a lookup before any step applies its schema once, as `batch` does, and a map keeps an early time", async () => {
  await using sandbox = new Sandbox();
  const pipelines = [
    "--pipelines",
    sandbox.write(
      "rates.ts",
      `
    import { lookupTable, pipeline, postgresTable, source, timestamp, z } from "${import.meta.resolve("../../mod.ts")}";
    const Rate = z.object({ id: z.string(), share: z.number().transform((percent) => percent / 100).pipe(z.number()), since: timestamp() });
    const Sale = z.object({ share: z.number().optional(), since: timestamp().optional() });
    export default pipeline("rated", [
      source("sales", { schema: z.object({ id: z.string(), at: timestamp() }), time: "at", lateness: "0s" })
        .lookup(lookupTable("rates", { schema: Rate, key: "id" }), { by: "id", as: "rate" })
        .map(Sale, ({ rate }) => ({ ...rate }))
        .to(postgresTable("rated")),
    ]);`,
    ),
  ];
  const rates = sandbox.write("rates.csv", "id,share,since\na,20,1972-06-01\n");
  const sales = sandbox.write("sales.csv", "id,at\na,2026-01-01\nb,2026-01-02\n");
  const expected = [
    { share: null, since: null, at: "2026-01-02T00:00:00.000Z" },
    { share: 0.2, since: "1972-06-01T00:00:00.000Z", at: "2026-01-01T00:00:00.000Z" },
  ];
  assert.deepEqual(await sandbox.json(["batch", "rates.ts", sales, `rates=${rates}`, "--format", "json"]), expected);
  await sandbox.start(pipelines);
  await sandbox.run(["load", "rates", rates, ...pipelines]);
  await sandbox.run(["send", "sales", sales]);
  await sandbox.hasRows("table rated order by at desc", expected);
});

test("a lookup waits out an outage, sees a changed row, and reads a table of the user's own", async () => {
  await using postgres = await new StandalonePostgres().start();
  await using sandbox = new Sandbox({ POSTGRES_URL: postgres.url, TIDEMARK_QUIET_PERIOD: "300ms" });
  await sandbox.rows(`create table users (user_id int primary key, gender char(1), email text);
    insert into users values (1, 'f'), (2, 'm')`);
  const start = await sandbox.start(["--pipelines", "attribution"]);
  await sandbox.post({ click_id: "now", click_time: Date.now() }, { source: "clicks" });
  const buy = (...users) => {
    const sale = (user_id) => ({
      purchase_id: "p",
      user_id,
      product_id: "x",
      quantity: 1,
      payment_status: "success",
      purchase_time: 1,
    });
    return sandbox.post(jsonLines(users.map(sale)), { source: "purchases" });
  };
  const genders = "select user_id, gender from checkouts order by 1";

  await postgres.stop();
  await buy(1, "guest\0");
  await start.says(/Waiting for Postgres/);
  await eventually(async () => {
    const { lag, watermark } = (await sandbox.json(["status", "--json"])).find(({ name }) => name === "first_click");
    const purchases = (await sandbox.json(["status", "--json"])).find(({ name }) => name === "purchases");
    assert(purchases.watermark > "2020" && (lag > 0 || watermark < "2020"), "the join is waiting");
  });
  await postgres.start();
  await sandbox.hasRows(genders, [{ user_id: "1", gender: "f" }, { user_id: "guest\ufffd", gender: null }]);
  await start.says(/There is no table products yet/);

  await sandbox.rows("update users set gender = 'x' where user_id = 1");
  await eventually(async () => {
    await buy(1);
    assert.notDeepEqual(await sandbox.rows("select from checkouts where gender = 'x'"), []);
  });
});
