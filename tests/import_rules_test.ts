import assert from "node:assert/strict";
import { readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { test } from "node:test";
import { PROJECT_DIR } from "../runtime/system/paths.ts";

/** What a user's module loads. */
const API = ["process/api/", "process/aggregates/", /^process\/operators\/\w+\/declare.ts$/, "process/columns/"];
/** What stages agree on. */
const DECLARATIONS = [...API, "process/plan/", "process/formats/", "process/decode/"];

/** What each part may import besides itself. The first prefix that fits a file decides. */
const RULES = [
  ["support/", []],
  ["log/kafka/", [/^log\/(?!embedded\/)/, "support/"]],
  ["log/embedded/", [/^log\/(?!kafka\/)/, "support/"]],
  ["log/", [/^log\/(?!kafka\/|embedded\/)/, "support/"], { exceptItself: true }],
  ...["api", "aggregates", "columns"].map((name) => [`process/${name}/`, [...API, "support/"]]),
  ...["dedupe", "grouping", "join", "keyed", "over", "table_join", "updating"].map((
    name,
  ) => [`process/operators/${name}/declare.ts`, [...API, "support/"]]),
  ...["plan", "formats", "decode"].map((name) => [`process/${name}/`, [...DECLARATIONS, "log/mod.ts", "support/"]]),
  ["process/", ["log/mod.ts", "support/"]],
  ["ingest/", [...DECLARATIONS, "log/mod.ts", "support/"]],
  ["sinks/custom/", ["process/", "log/mod.ts", "support/"]],
  ["sinks/", [...DECLARATIONS, "log/mod.ts", "support/"]],
  ["producers/client/", ["support/events_url.ts", "support/http_failures.ts"]],
  ["producers/", ["ingest/formats/", "support/"]],
  ["pipelines/", ["mod.ts"]],
  ["pipelines.ts", ["pipelines/"]],
  ["mod.ts", [...API, "support/"]],
  ["dashboard/", [...DECLARATIONS, "support/"]],
  ["testing.ts", ["testing/"]],
  ["testing/", ["process/", /^log\/(?!kafka\/|embedded\/)/, "runtime/", "support/"]],
  ["bench/", [/^(?!tests\/)/]],
  ["client.ts", ["producers/client/"]],
  ["relay.ts", ["ingest/", ...API, "support/"]],
  ["deploy/", ["relay.ts", "pipelines/"]],
  ["examples/", []],
  ["runtime/", [/^(?!tests\/|scripts\/|bench\/)/]],
  ["scripts/", [/^(?!tests\/)/]],
];

function violationsIn(path, text) {
  const [part, allowed, { exceptItself } = {}] = RULES.find(([prefix]) => path.startsWith(prefix)) ?? [];
  if (!part) return [`${path} is in a folder that has no rule`];
  const code = text.replace(/^\s*(\/\*\*|\*|\/\/).*$/gm, "");
  const imports = [...code.matchAll(/(?:\bfrom |\bimport\(|^import )"([^"]+)"/gm)].map((match) => match[1]);
  const isAllowed = (specifier) => {
    if (!specifier.startsWith(".")) {
      return part !== "pipelines/" &&
        (!specifier.startsWith("kafkajs") || /^(log\/kafka\/connection.ts|bench\/)/.test(path));
    }
    const target = join(dirname(path), specifier);
    return [...allowed, ...exceptItself ? [] : [part]].some((rule) => rule.test?.(target) ?? target.startsWith(rule));
  };
  return [
    ...imports.filter((specifier) => !isAllowed(specifier)).map((specifier) => `${path} imports ${specifier}`),
    ...!/^(runtime|scripts|bench)\//.test(path) && /\b(Deno|process)\.env\b/.test(code)
      ? [`${path} reads the environment`]
      : [],
    ...!/^(runtime|scripts|pipelines|producers|deploy|bench)(\/|\.ts$)/.test(path) && /web_traffic/.test(code)
      ? [`${path} names a pipeline`]
      : [],
    ...path.startsWith("process/") && /Date\.now|performance\.now|setTimeout/.test(code)
      ? [`${path} reads a clock`]
      : [],
  ];
}

test("each folder imports only what it may", () => {
  const roots = readdirSync(PROJECT_DIR).filter((name) => !/^(\.|tests$|dist$|node_modules$)/.test(name));
  const sources = roots.flatMap((root) =>
    Deno.statSync(join(PROJECT_DIR, root)).isDirectory
      ? readdirSync(join(PROJECT_DIR, root), { recursive: true }).map((path) => join(root, path))
      : [root]
  ).filter((path) => /(?<!_test)\.ts$/.test(path));
  assert(sources.includes("log/kafka/connection.ts"));
  assert.deepEqual(sources.flatMap((path) => violationsIn(path, readFileSync(join(PROJECT_DIR, path), "utf8"))), []);
});

test("the rules catch what they are for", () => {
  for (
    const [path, text] of [
      ["pipelines/a/b.ts", 'import { x } from "../../process/api/source.ts";'],
      ["pipelines/a/b.ts", 'import { z } from "zod";'],
      ["process/runner/a.ts", 'const x = await import("../../log/kafka/kafka_log.ts");'],
      ["log/mod.ts", 'export * from "./kafka/kafka_log.ts";'],
      ["log/kafka/a.ts", 'import { Kafka } from "kafkajs";'],
      ["ingest/a.ts", 'import { x } from "../process/runner/processor.ts";'],
      ["testing/a.ts", 'import { x } from "../scripts/main.ts";'],
      ["runtime/a.ts", 'import { x } from "../scripts/main.ts";'],
      ["sinks/a.ts", 'Deno.env.get("A");'],
      ["sinks/a.ts", 'if (name === "web_traffic") stop();'],
    ]
  ) assert.equal(violationsIn(path, text).length, 1, `${path}: ${text}`);
});
