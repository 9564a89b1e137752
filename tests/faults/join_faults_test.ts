import assert from "node:assert/strict";
import { eventually } from "../support/eventually.ts";
import { logOf, readJsonTopic } from "../support/logs.ts";
import { testOnBothLogs, uniqueName } from "../support/needs.ts";
import { StandalonePostgres } from "../support/postgres.ts";
import { Random } from "../support/random.ts";
import { jsonLines, Sandbox } from "../support/sandbox.ts";
import { byId, expectedTotals, expectedVisits, ownerOf, totalsIn } from "../support/visits.ts";

const ROUNDS = 6;
const REQUESTS_A_ROUND = 20;
const DEVICES = Array.from({ length: 2000 }, (_, index) => index % 10 ? `d${index}` : `rare ${index}`);

testOnBothLogs(["minutes"], "kill -9 of processors and sinks changes no match of a join", async (settings) => {
  await using postgres = await new StandalonePostgres().start();
  await using sandbox = new Sandbox({
    ...settings,
    POSTGRES_URL: postgres.url,
    TIDEMARK_QUIET_PERIOD: "1s",
    TIDEMARK_PARTITIONS: "3",
  });
  const name = uniqueName("orders");
  const module = `import { visitsPipeline } from "${import.meta.resolve("../support/visits.ts")}";
    export default visitsPipeline("${name}");`;
  const pipelines = ["--pipelines", sandbox.write("visits.ts", module)];
  const owners = DEVICES.filter(ownerOf).map((device) => `${device},${ownerOf(device)}\n`).join("");
  await sandbox.run(["load", "owners", sandbox.write("owners.csv", `device,owner\n${owners}`), ...pipelines]);
  const kinds = ["process", "process", "sink", "ingest"];
  const stages = await Promise.all(kinds.map((stage) => sandbox.spawn([stage, ...pipelines]).ready()));

  const random = new Random(1);
  const [orders, views] = [[], []];
  let [id, nowMs] = [0, Date.UTC(2024, 0, 1)];
  const post = (events, source) => sandbox.post(jsonLines(events), { source });
  const sendRound = async () => {
    for (let request = 0; request < REQUESTS_A_ROUND; request++) {
      const [source, sent] = request % 2 ? [name, orders] : [`${name}_views`, views];
      const events = Array.from({ length: 250 }, () => ({
        id: id++,
        device: random.pick(DEVICES),
        value: random.between(0, 999),
        at: (nowMs += 3) - random.between(0, 4000),
      }));
      assert.equal((await post(events, source)).body.accepted, events.length);
      sent.push(...events);
    }
  };
  for (let round = 0; round < ROUNDS; round++) {
    const index = round % 3;
    const [{ count: before }] = await sandbox.rows(`select count(*) from ${name}`);
    await sendRound();
    // While rows are coming out, with more on their way and others undecided.
    await sandbox.hasRows(`select count(*) > ${before} as has_grown from ${name}`, [{ has_grown: true }]);
    await stages[index].stop("SIGKILL");
    stages[index] = sandbox.spawn([kinds[index], ...pipelines]);
  }
  await post([{ id, device: "last", at: nowMs + 3_600_000 }], `${name}_views`);

  const expected = expectedVisits(orders, views);
  assert(expected.filter(({ view }) => view !== null).length > orders.length / 2);
  await eventually(async () => {
    assert.deepEqual(
      totalsIn(await sandbox.rows(`select * from ${name}_by_owner where is_closed`)),
      expectedTotals(expected),
    );
    assert.deepEqual(
      await sandbox.rows(`select id, owner, amount::float8, view, at from ${name} order by id`),
      expected,
    );
  });
  await using log = await logOf(sandbox);
  assert.deepEqual(byId(await readJsonTopic(log, `${name}.joined`)), expected);
});
