import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { PROJECT_DIR } from "../../runtime/system/paths.ts";
import { postgresToolsDir } from "../../scripts/dev/services/install.ts";
import { eventually } from "../support/eventually.ts";
import { deltalake } from "../support/lake.ts";
import { Load } from "../support/load.ts";
import { newBucket, testWith } from "../support/needs.ts";
import { StandalonePostgres } from "../support/postgres.ts";
import { expectedRows, selectReadings, writeReadingsModule } from "../support/readings.ts";
import { Sandbox } from "../support/sandbox.ts";

/** The commands in that section of the manual. */
function commandsUnder(title) {
  const page = readFileSync(join(PROJECT_DIR, "docs", "growing.md"), "utf8");
  return /```sh\n(.*?)```/s.exec(page.split(`\n## ${title}\n`)[1])[1];
}

testWith(
  ["s3", "peers", "postgresTools", "rclone"],
  "the manual's steps move the tables to one's own Postgres and the lake to S3, with a window open",
  async () => {
    await using postgres = await new StandalonePostgres().start();
    await using sandbox = new Sandbox({ TIDEMARK_PARQUET_ROLL_AGE: "500ms", POSTGRES_PASSWORD: "old" });
    const pipelines = writeReadingsModule(sandbox, "readings", "{ hasArchive: true }");
    const load = new Load(sandbox, "readings");
    const before = await sandbox.start(pipelines);
    await load.send(3000);
    await load.checkArchive();
    await load.send(1500);
    await before.stop();

    const own = { ...newBucket(), POSTGRES_URL: postgres.url };
    const dashboard = await sandbox.spawn(["dashboard", ...pipelines]).ready();
    await eventually(() => sandbox.rows("select 1"));
    const script = ["To your own Postgres", "To S3"].map(commandsUnder).join("\n");
    const { code, stderr } = await sandbox.spawnProgram("sh", ["-ec", script], {
      ...own,
      OLD_URL: `postgres://postgres:old@127.0.0.1:${sandbox.settings.TIDEMARK_POSTGRES_PORT}/postgres`,
      PATH: `${postgresToolsDir()}:${Deno.env.get("PATH")}`,
      AWS_EC2_METADATA_DISABLED: "true",
    }).ended;
    assert.equal(code, 0, stderr);
    await dashboard.stop();

    const after = await sandbox.start(pipelines, own);
    await load.send(1500);
    await using reader = new Sandbox(own);
    await reader.hasRows(selectReadings("readings"), expectedRows(load.acknowledged));
    await reader.hasRows("select count(*) from readings_events", [{ count: 6000 }]);
    await eventually(async () => {
      const location = `s3://${own.S3_BUCKET}/readings`;
      assert.deepEqual(await deltalake(location, "result = sql('select count(*) as n from t')", own), [{ n: 6000 }]);
    });
    assert.doesNotMatch(after.stderr, /missing|accept-gaps/);
  },
);
