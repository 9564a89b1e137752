// The three streams of the Nexmark benchmark, an online auction, and its one side table.
import { lookupTable, source, timestamp, z } from "tidemark";

const timing = { time: "date_time", lateness: "1m" } as const;

export const persons = source("persons", {
  schema: z.object({
    id: z.int(),
    name: z.string(),
    email_address: z.string(),
    credit_card: z.string(),
    city: z.string(),
    state: z.string(),
    date_time: timestamp(),
    extra: z.string(),
  }),
  ...timing,
});

export const auctions = source("auctions", {
  schema: z.object({
    id: z.int(),
    item_name: z.string(),
    description: z.string(),
    initial_bid: z.int(),
    reserve: z.int(),
    date_time: timestamp(),
    expires: timestamp(),
    seller: z.int(),
    category: z.int(),
    extra: z.string(),
  }),
  ...timing,
});

export const Bid = z.object({
  auction: z.int(),
  bidder: z.int(),
  price: z.int(),
  channel: z.string(),
  url: z.string(),
  date_time: timestamp(),
  extra: z.string(),
});

export const bids = source("bids", { schema: Bid, ...timing });

export const sideInput = lookupTable("side_input", {
  schema: z.object({ key: z.int(), value: z.string() }),
  key: "key",
});
