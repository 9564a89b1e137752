/** Reads what the Parquet sink wrote with other people's engines. */
import assert from "node:assert/strict";
import { existsSync, readdirSync } from "node:fs";
import { dirname, join } from "node:path";
// deno-lint-ignore no-import-prefix -- what deno.json lists, every user downloads
import { DuckDBInstance } from "npm:@duckdb/node-api@1.5.6-r.1";
import { AwsClient } from "aws4fetch";
import { pythonPeersPath } from "../../scripts/dev/services/install.ts";
import { toText } from "../../support/text.ts";

export function lakeOf(sandbox) {
  return join(sandbox.dir, ".tidemark", "lake");
}

/** As a reader sees a prefix who knows nothing of Delta. */
export function filesIn(lake, prefix) {
  return `read_parquet('${lake}/${prefix}/date=*/hour=*/*.parquet', hive_partitioning = true, union_by_name = true)`;
}

export function dataFilesIn(lake, prefix) {
  const dir = join(lake, prefix);
  return existsSync(dir)
    ? readdirSync(dir, { recursive: true }).filter((path) => /^date=.*\.parquet$/.test(path)).sort()
    : [];
}

/** Times come as ISO 8601, and big integers as numbers. */
export async function duckdb(query) {
  const instance = await DuckDBInstance.create(":memory:", { autoinstall_known_extensions: "false" });
  try {
    const connection = await instance.connect();
    const rows = await connection.runAndReadAll(query).then((reader) => reader.getRowObjectsJS()).finally(() =>
      connection.closeSync()
    );
    return JSON.parse(JSON.stringify(rows, (_, value) => typeof value === "bigint" ? Number(value) : value));
  } finally {
    instance.closeSync();
  }
}

/** Runs Python statements, which have the Delta table as `table` and `sql(query)` over it as `t`, and set `result`. */
export async function deltalake(location, statements, { S3_ENDPOINT, AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY } = {}) {
  const options = S3_ENDPOINT
    ? {
      AWS_ENDPOINT_URL: S3_ENDPOINT,
      AWS_ACCESS_KEY_ID,
      AWS_SECRET_ACCESS_KEY,
      AWS_REGION: "us-east-1",
      AWS_ALLOW_HTTP: "true",
    }
    : {};
  const program = [
    "import json, sys",
    "from deltalake import DeltaTable, QueryBuilder",
    "table = DeltaTable(sys.argv[1], storage_options=json.loads(sys.argv[2]))",
    "sql = lambda query: QueryBuilder().register('t', table).execute(query).read_all().to_struct_array().to_pylist()",
    "result = None",
    statements,
    "print(json.dumps(result, default=str))",
  ].join("\n");
  const { success, stdout, stderr } = await new Deno.Command(pythonPeersPath(), {
    args: ["-c", program, location, JSON.stringify(options)],
    clearEnv: true,
    env: { AWS_EC2_METADATA_DISABLED: "true" },
  }).output();
  assert(success, toText(stderr));
  return JSON.parse(toText(stdout));
}

/** Copies a bucket into a folder, with none of the code under test. */
export async function download({ S3_ENDPOINT, S3_BUCKET, AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY }, dir) {
  const client = new AwsClient({
    accessKeyId: AWS_ACCESS_KEY_ID,
    secretAccessKey: AWS_SECRET_ACCESS_KEY,
    service: "s3",
  });
  const listing = await (await client.fetch(`${S3_ENDPOINT}/${S3_BUCKET}?list-type=2`)).text();
  assert.match(listing, /<IsTruncated>false/);
  for (const [, key] of listing.matchAll(/<Key>(.*?)<\/Key>/g)) {
    if (existsSync(join(dir, key))) continue;
    await Deno.mkdir(dirname(join(dir, key)), { recursive: true });
    await Deno.writeFile(join(dir, key), await (await client.fetch(`${S3_ENDPOINT}/${S3_BUCKET}/${key}`)).bytes());
  }
  return dir;
}
