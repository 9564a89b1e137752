/** What an internal topic must be set to. One that somebody else made, or changed, may lose Tidemark's state. */
import { messageOf, TransientError, UserError } from "../../support/errors.ts";
import { type Cluster, REQUEST_TIMEOUT_MS } from "./cluster.ts";
import { BrokerError } from "./errors.ts";
import { alterTopicRequest, TOPIC_RESOURCE } from "./requests.ts";

/** With any other value the broker drops records that are still needed. */
const KEEPING = { "cleanup.policy": "delete", "retention.ms": "-1", "retention.bytes": "-1" };
const SIZE_LIMIT = "max.message.bytes";
/** One row's state is one record, and under `latestBy` that has an entry for each identity. */
const MAX_RECORD_BYTES = 32 * 1024 * 1024;

export const INTERNAL_SETTINGS: Readonly<Record<string, string | number>> = {
  ...KEEPING,
  [SIZE_LIMIT]: MAX_RECORD_BYTES,
  // A broker frees trimmed records only a whole segment at a time.
  "segment.bytes": 64 * 1024 * 1024,
};

/** Mends an existing internal topic's settings, and says so. It throws if the topic would go on losing records. */
export async function checkInternalSettings(cluster: Cluster, topic: string): Promise<void> {
  const { reporter } = cluster.options;
  const found = await readSettings(cluster, topic);
  if (!found) {
    return reporter.sayOnce(
      `Tidemark may not read its topics' settings, so it cannot check that internal ones have ${listOf(KEEPING)}.`,
    );
  }
  const foundOf = (names: object) =>
    listOf(Object.fromEntries(Object.keys(names).map((name) => [name, found.get(name)])));

  const losing = Object.fromEntries(
    Object.entries(KEEPING).filter(([name, value]) => (found.get(name) ?? value) !== value),
  );
  if (Object.keys(losing).length > 0) {
    const problem = `The internal topic ${topic} had ${
      foundOf(losing)
    }, under which Kafka drops records that are still needed.`;
    const refusal = await alterTopic(cluster, topic, losing);
    if (refusal) {
      throw new UserError(`${problem} Tidemark may not change that (${refusal}). Set ${listOf(losing)} on it.`);
    }
    reporter.sayOnce(`${problem} It now has ${listOf(losing)}.`);
  }
  if (Number(found.get(SIZE_LIMIT)) < MAX_RECORD_BYTES) {
    const wanted = { [SIZE_LIMIT]: String(MAX_RECORD_BYTES) };
    const refusal = await alterTopic(cluster, topic, wanted);
    reporter.sayOnce(
      `The internal topic ${topic} had ${foundOf(wanted)}, so a large row would hold up its task. ` +
        (refusal
          ? `Tidemark may not change that (${refusal}). Set ${listOf(wanted)} on it.`
          : `It now has ${listOf(wanted)}.`),
    );
  }
}

function listOf(settings: object): string {
  return Object.entries(settings).map(([name, value]) => `${name}=${value}`).join(", ");
}

/** Undefined if the broker keeps them to itself. */
function readSettings(cluster: Cluster, name: string): Promise<Map<string, string | null> | undefined> {
  const request = { resources: [{ type: TOPIC_RESOURCE, name, configNames: [...Object.keys(KEEPING), SIZE_LIMIT] }] };
  return cluster.retrying(`read the settings of the topic ${name}`, async () => {
    try {
      const { resources } = await cluster.askAnyBroker(
        "metadata",
        (connection) => connection.call((broker) => broker.describeConfigs(request), REQUEST_TIMEOUT_MS),
      );
      return new Map(resources[0].configEntries.map(({ configName, configValue }) => [configName, configValue]));
    } catch (error) {
      if (!(error instanceof BrokerError && error.isPermanent)) throw error;
    }
  });
}

/** Returns the broker's reason if it refuses. */
export async function alterTopic(
  cluster: Cluster,
  topic: string,
  settings: Record<string, string>,
): Promise<string | undefined> {
  const request = alterTopicRequest(topic, settings);
  const ask = () => cluster.askAnyBroker("admin", (connection) => connection.send(request, REQUEST_TIMEOUT_MS));
  return await cluster.retrying(`change the settings of the topic ${topic}`, ask).catch((error: unknown) => {
    if (error instanceof TransientError) throw error;
    return messageOf(error);
  });
}
