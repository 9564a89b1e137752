// Finds each bid's channel id, from its name or its URL.
import { pipeline, postgresTable, z } from "tidemark";
import { bids } from "./sources.ts";

const CHANNELS = ["apple", "google", "facebook", "baidu"];

export default pipeline("q21", [
  bids.extend({ channel_id: z.string() }, ({ channel, url }) => {
    const known = CHANNELS.indexOf(channel.toLowerCase());
    return { channel_id: known >= 0 ? String(known) : /&channel_id=([^&]*)/.exec(url)?.[1] ?? "" };
  })
    .filter(({ channel_id }) => channel_id !== "")
    .select("auction", "bidder", "price", "channel_id")
    .to(postgresTable("q21")),
]);
