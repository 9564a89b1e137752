import { type Broker, PARTITIONS } from "../broker.ts";
import { below, isoTime, seededRandom } from "../inputs/timeline.ts";
import { type NexmarkEvent, nexmarkEvents } from "./events.ts";

export const TOPICS = ["persons", "auctions", "bids"] as const;
const CHANNELS = ["Apple", "Google", "Facebook", "Baidu"];

/** Writes the events as JSON, with the fields and about the sizes that Nexmark gives them. */
export async function writeNexmark(broker: Broker, eventCount: number): Promise<void> {
  const random = seededRandom();
  const letters = Array.from({ length: 10_000 }, () => String.fromCharCode(97 + below(26, random))).join("");
  const text = (length: number) => {
    const from = below(letters.length - length, random);
    return letters.slice(from, from + length);
  };
  const furtherFieldsOf = ({ topic, fields }: NexmarkEvent) => {
    if (topic === "persons") {
      return { email_address: `${text(7)}@${text(5)}.com`, credit_card: "0000 1111 2222 3333", extra: text(120) };
    }
    if (topic === "auctions") {
      const prices = { initial_bid: below(1e6, random), reserve: below(1e7, random) };
      return {
        item_name: text(20),
        description: text(100),
        ...prices,
        expires: isoTime(fields.expires),
        extra: text(330),
      };
    }
    const channel = random() < 0.5 ? CHANNELS[below(CHANNELS.length, random)] : `channel-${below(10_000, random)}`;
    return {
      serial: undefined,
      channel,
      url: `https://auctions.example/${text(4)}/${text(4)}/${text(4)}/item.htm?query=${fields.serial}`,
      extra: text(68),
    };
  };
  for (const topic of TOPICS) {
    const events = nexmarkEvents(eventCount, PARTITIONS).filter((event) => event.topic === topic)
      .map((event) => JSON.stringify({ ...event.fields, date_time: isoTime(event.timeMs), ...furtherFieldsOf(event) }));
    await broker.fill(topic, events, []);
  }
}
