/** What the collector's bulk rate is compared with. Arguments: the broker, a topic, seconds, and a file of 1,000-event lists. */
import kafkajs from "kafkajs";

const [url, topic, seconds, path] = Deno.args;
const bulks: string[][] = JSON.parse(Deno.readTextFileSync(path));
const producer = new kafkajs.Kafka({ brokers: [url], logLevel: kafkajs.logLevel.NOTHING }).producer();
await producer.connect();

/** With as many sends under way as the collector has connections, the same acknowledgement, and a partition a request. */
async function eventsPerSecond(durationMs: number): Promise<number> {
  const startMs = performance.now();
  let sent = 0;
  await Promise.all(Array.from({ length: 8 }, async () => {
    while (performance.now() < startMs + durationMs) {
      const partition = sent++ % 4;
      await producer.send({
        topic,
        acks: -1,
        messages: bulks[sent % bulks.length].map((value) => ({ value, partition })),
      });
    }
  }));
  return sent * bulks[0].length / (performance.now() - startMs) * 1000;
}

await eventsPerSecond(250 * Number(seconds));
console.log(`${await eventsPerSecond(1000 * Number(seconds))} events/s`);
Deno.exit();
