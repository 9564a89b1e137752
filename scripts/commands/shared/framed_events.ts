/** `generate --encoding`: the collector takes JSON only, so framed records go straight to the log. */
import { Buffer } from "node:buffer";
import avro from "avsc";
import { framed } from "../../../process/decode/framing.ts";
import { RegistryClient } from "../../../process/decode/registry/registry_client.ts";
import { avroSchemaOf, jsonSchemaOf } from "../../../producers/generators/schemas.ts";
import { withLog } from "../../../runtime/open_log.ts";
import { BUILT_IN_NAMES, loadPlans, sourcesOf } from "../../../runtime/pipelines.ts";
import type { Settings } from "../../../runtime/settings/settings.ts";
import { UserError } from "../../../support/errors.ts";
import { type Runtime, waitFor } from "../../../support/retry.ts";

export interface FramedEvents {
  readonly source: string;
  readonly encoding: "avro" | "json-schema";
  /** Enough of them to show every field. */
  readonly samples: readonly object[];
  readonly batches: AsyncIterable<readonly object[]>;
  onWritten(count: number): void;
}

/** Their schema is added under the subject `TOPIC-value`, as Confluent's serializers do. */
export async function writeFramed(
  { source, encoding, samples, batches, onWritten }: FramedEvents,
  settings: Settings,
  runtime: Runtime,
): Promise<void> {
  if (!settings.schemaRegistryUrl) throw new UserError(`--encoding ${encoding} needs SCHEMA_REGISTRY_URL to be set.`);
  const registry = new RegistryClient(settings.schemaRegistryUrl);
  const { inputTopic } = sourcesOf(await loadPlans(BUILT_IN_NAMES, settings)).find(({ name }) => name === source)!;
  const schema = encoding === "avro"
    ? avroSchemaOf(samples, source) as object
    : { title: source, ...jsonSchemaOf(samples) };
  const type = encoding === "avro" ? avro.Type.forSchema(schema as avro.Schema) : undefined;
  const encode = (event: object) => type ? type.toBuffer(event) : Buffer.from(JSON.stringify(event));
  const id = await waitFor(
    runtime,
    () => registry.register(`${inputTopic}-value`, type ? "AVRO" : "JSON", schema, runtime.signal),
  );
  await withLog(settings, runtime, async (log) => {
    const topic = await waitFor(runtime, () => log.ensureTopic({ name: inputTopic, kind: "source" }));
    let turn = 0;
    for await (const events of batches) {
      const records = events.map((event) => ({ value: framed(id, encode(event)) }));
      if (records.length > 0) await log.append({ topic: topic.name, partition: turn++ % topic.partitions, records });
      onWritten(records.length);
    }
  });
}
