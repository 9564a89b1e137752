/** One suite for every object store. */
import assert from "node:assert/strict";
import { test } from "node:test";
import pLimit from "p-limit";
import { FolderStore } from "../../sinks/stores/folder_store.ts";
import { bucketUrlOf, S3Store } from "../../sinks/stores/s3_store.ts";
import { UnavailableError, UserError } from "../../support/errors.ts";
import { toBytes, toText } from "../../support/text.ts";
import { MemoryBucket } from "../simulation/memory_store.ts";
import { NEVER } from "../support/logs.ts";
import { newBucket, testWith } from "../support/needs.ts";
import { reservePort } from "../support/ports.ts";
import { startS3Proxy } from "../support/s3_proxy.ts";
import { Sandbox } from "../support/sandbox.ts";

function openS3(overrides) {
  const { S3_ENDPOINT: endpoint, S3_BUCKET: bucket, AWS_ACCESS_KEY_ID: accessKeyId, AWS_SECRET_ACCESS_KEY } =
    newBucket();
  return new S3Store({
    endpoint,
    bucket,
    region: "eu-west-3",
    accessKeyId,
    secretAccessKey: AWS_SECRET_ACCESS_KEY,
    ...overrides,
  });
}

const STORES = [
  ["folder", [], (dir) => new FolderStore(`${dir}/not/yet`)],
  ["S3", ["s3"], () => openS3()],
  ["simulated", [], () => new MemoryBucket().store((_, effect) => Promise.resolve().then(effect))],
];

for (const [kind, needs, open] of STORES) {
  const contract = (name, body) =>
    testWith(needs, `${kind}: ${name}`, async () => {
      await using sandbox = new Sandbox();
      await body(open(sandbox.dir));
    });
  const names = async (store, folder) => (await Array.fromAsync(store.list(folder, NEVER))).sort();

  contract("it is empty before it exists, and a file that exists stands", async (store) => {
    const key = "a/date=2026-03-01/hour=00/é &+%20.parquet";
    assert.deepEqual([await store.get(key, NEVER), await store.sizeOf(key, NEVER), await names(store, "a")], [
      undefined,
      undefined,
      [],
    ]);
    assert.equal(await store.putIfAbsent(key, toBytes("first"), NEVER), true);
    assert.equal(await store.putIfAbsent(key, toBytes("second"), NEVER), false);
    assert.deepEqual([toText(await store.get(key, NEVER)), await store.sizeOf(key, NEVER)], ["first", 5]);
    assert.deepEqual(await names(store, "a/date=2026-03-01/hour=00"), ["é &+%20.parquet"]);
  });

  contract("of racing writers one wins, and no reader sees a part of its file", async (store) => {
    await store.putIfAbsent("first", toBytes("makes the bucket"), NEVER);
    const files = Array.from({ length: 8 }, (_, index) => new Uint8Array(3_000_000).fill(index));
    let outcomes;
    const race = Promise.all(files.map((bytes) => store.putIfAbsent("a/b", bytes, NEVER))).then((all) =>
      outcomes = all
    );
    const sizesSeen = new Set();
    while (!outcomes) {
      sizesSeen.add((await Promise.race([store.get("a/b", NEVER), race.then(() => {})]))?.length ?? 3_000_000);
    }
    assert.deepEqual([...sizesSeen], [3_000_000]);
    assert.equal(outcomes.filter(Boolean).length, 1);
    assert.deepEqual(await store.get("a/b", NEVER), files[outcomes.indexOf(true)]);
  });

  contract("a listing has more than one page, and nothing from a folder of a longer name", async (store) => {
    await store.putIfAbsent("log_2/other", toBytes("x"), NEVER);
    const written = Array.from({ length: 1010 }, (_, index) => String(index).padStart(4, "0"));
    await pLimit(8).map(written, (name) => store.putIfAbsent(`log/${name}`, toBytes(name), NEVER));
    assert.deepEqual(await names(store, "log"), written);
  });
}

testWith(["s3"], "S3: a wrong key is the user's to mend, and an outage is waited for", async () => {
  await assert.rejects(openS3({ secretAccessKey: "hunter2" }).get("a", NEVER), (error) => {
    assert.match(error.message, /403 SignatureDoesNotMatch.*Check the access key/);
    return error instanceof UserError && !error.message.includes("hunter2");
  });
  await assert.rejects(openS3({ endpoint: `http://127.0.0.1:${reservePort()}` }).get("a", NEVER), UnavailableError);
});

testWith(["s3"], "S3: when an upload's connection is reset, a file that exists stands", async () => {
  using proxy = await startS3Proxy(newBucket().S3_ENDPOINT);
  const store = openS3({ endpoint: proxy.url });
  assert.equal(await store.putIfAbsent("a", toBytes("first"), NEVER), true);
  proxy.decide = ({ method }) => method === "PUT" ? "down" : undefined;
  assert.equal(await store.putIfAbsent("a", toBytes("second"), NEVER), false);
  await assert.rejects(store.putIfAbsent("b", toBytes("first"), NEVER), UnavailableError);
});

testWith(["s3"], "S3: a session token is sent, and signed", async () => {
  using proxy = await startS3Proxy(newBucket().S3_ENDPOINT);
  let seen;
  proxy.decide = ({ headers }) => (seen = headers, "error");
  await assert.rejects(openS3({ endpoint: proxy.url, sessionToken: "token" }).get("a", NEVER), /503 SlowDown/);
  assert.equal(seen["x-amz-security-token"], "token");
  assert.match(seen.authorization, /\/eu-west-3\/s3\/aws4_request, SignedHeaders=[^,]*x-amz-security-token/);
});

test("S3: an endpoint is used in path style, and AWS by the bucket's host name", () => {
  const urls = [
    { endpoint: "http://minio:9000/", bucket: "lake" },
    { bucket: "lake", region: "eu-west-3" },
    { bucket: "my.lake", region: "cn-north-1" },
  ].map(bucketUrlOf);
  assert.deepEqual(urls, [
    "http://minio:9000/lake/",
    "https://lake.s3.eu-west-3.amazonaws.com/",
    "https://s3.cn-north-1.amazonaws.com.cn/my.lake/",
  ]);
});
