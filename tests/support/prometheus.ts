import assert from "node:assert/strict";
import { eventually } from "./eventually.ts";
import { reservePort } from "./ports.ts";

/** A real Prometheus that scrapes those URLs every second. Returns a function that gives a query's series. */
export async function startPrometheus(sandbox, urls, token) {
  const address = `127.0.0.1:${reservePort()}`;
  const job = {
    job_name: "tidemark",
    authorization: token && { credentials: token },
    static_configs: [{ targets: urls.map((url) => new URL(url).host) }],
  };
  const file = sandbox.write(
    "prometheus.yaml",
    JSON.stringify({ global: { scrape_interval: "1s" }, scrape_configs: [job] }),
  );
  sandbox.spawnProgram("prometheus", [
    `--config.file=${file}`,
    `--web.listen-address=${address}`,
    "--storage.tsdb.path=tsdb",
  ]);
  const query = async (expression) => {
    const answer = await (await fetch(`http://${address}/api/v1/query?${new URLSearchParams({ query: expression })}`))
      .json();
    assert.equal(answer.status, "success", `${expression}: ${answer.error}`);
    return answer.data.result.map(({ metric, value }) => ({ ...metric, value: Number(value[1]) }));
  };
  await eventually(async () => assert.equal((await query("up == 1")).length, urls.length));
  return query;
}
