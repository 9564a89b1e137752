/** The queries that are measured, and their right results, which no engine works out. */
import { CLOSING_MS } from "../inputs/timeline.ts";
import type { Auction, Bid, NexmarkEvent, Person } from "./events.ts";

type Timed<Fields> = Fields & { readonly timeMs: number };

export interface Events {
  readonly persons: readonly Timed<Person>[];
  readonly auctions: readonly Timed<Auction>[];
  readonly bids: readonly Timed<Bid>[];
}

export interface Query {
  readonly title: string;
  readonly topics: readonly (keyof Events)[];
  /** As Flink's table has them. A row is compared in these, with times in milliseconds. */
  readonly columns: readonly `${string} ${"bigint" | "text" | "float8" | "timestamptz"}`[];
  /** Flink needs one for a table whose rows change. */
  readonly primaryKey?: string;
  /** Whether rows from the closing events' time on are left out. Tidemark shows those open windows, and Flink does not. */
  readonly hasOpenRows?: boolean;
  rowsOf(events: Events): Iterable<readonly (string | number)[]>;
}

export function byTopic(all: Iterable<NexmarkEvent>): Events {
  const events = { persons: [] as unknown[], auctions: [] as unknown[], bids: [] as unknown[] };
  for (const { topic, timeMs, fields } of all) events[topic].push({ ...fields, timeMs });
  return events as Events;
}

const floorTo = (timeMs: number, sizeMs: number) => Math.floor(timeMs / sizeMs) * sizeMs;
const highestFirst = (a: Timed<Bid>, b: Timed<Bid>) => b.price - a.price || a.timeMs - b.timeMs || a.bidder - b.bidder;
const closed = (bids: Events["bids"]) => bids.filter(({ timeMs }) => timeMs < CLOSING_MS);

function winnersOf({ auctions, bids }: Events): { auction: Timed<Auction>; bid: Timed<Bid> }[] {
  const byAuction = Map.groupBy(bids, ({ auction }) => auction);
  return auctions.flatMap((auction) => {
    const inTime = byAuction.get(auction.id)?.filter(({ timeMs }) =>
      timeMs >= auction.timeMs && timeMs <= auction.expires
    );
    return inTime?.length ? { auction, bid: inTime.sort(highestFirst)[0] } : [];
  });
}

export const QUERIES: Readonly<Record<string, Query>> = {
  q0: {
    title: "Pass every bid on, to a topic",
    topics: ["bids"],
    columns: [],
    rowsOf: ({ bids }) =>
      bids.map(({ serial, auction, bidder, price, timeMs }) => [serial, auction, bidder, price, timeMs]),
  },
  q3: {
    title: "Join sellers with their auctions",
    topics: ["persons", "auctions"],
    columns: ["name text", "city text", "state text", "id bigint"],
    rowsOf({ persons, auctions }) {
      const locals = new Map(
        persons.filter(({ state }) => ["or", "id", "ca"].includes(state)).map((one) => [one.id, one]),
      );
      return auctions.flatMap(({ id, seller, category }) => {
        const person = locals.get(seller);
        return person && category === 10 ? [[person.name, person.city, person.state, id]] : [];
      });
    },
  },
  q4: {
    title: "The average winning price by category",
    topics: ["auctions", "bids"],
    columns: ["category bigint", "avg_price float8"],
    primaryKey: "category",
    rowsOf: (events) =>
      Map.groupBy(winnersOf(events), ({ auction }) => auction.category).entries()
        .map(([category, won]) => [category, won.reduce((sum, { bid }) => sum + bid.price, 0) / won.length]),
  },
  q5: {
    title: "The hottest auctions of hopping windows",
    topics: ["bids"],
    columns: ["window_start timestamptz", "auction bigint", "num bigint"],
    primaryKey: "window_start, auction",
    hasOpenRows: true,
    *rowsOf({ bids }) {
      const slices = Map.groupBy(closed(bids), ({ timeMs }) => floorTo(timeMs, 2000));
      const hops = [0, 2000, 4000, 6000, 8000];
      for (const startMs of new Set(slices.keys().flatMap((sliceMs) => hops.map((hopMs) => sliceMs - hopMs)))) {
        const counts = new Map<number, number>();
        for (const hopMs of hops) {
          for (const { auction } of slices.get(startMs + hopMs) ?? []) {
            counts.set(auction, (counts.get(auction) ?? 0) + 1);
          }
        }
        const most = counts.values().reduce((most, count) => Math.max(most, count));
        for (const [auction, count] of counts) if (count === most) yield [startMs, auction, count];
      }
    },
  },
  q7: {
    title: "The highest bids of tumbling windows",
    topics: ["bids"],
    columns: ["window_start timestamptz", "auction bigint", "bidder bigint", "price bigint"],
    hasOpenRows: true,
    rowsOf: ({ bids }) =>
      Map.groupBy(closed(bids), ({ timeMs }) => floorTo(timeMs, 10_000)).entries().flatMap(([startMs, some]) => {
        const most = some.reduce((most, { price }) => Math.max(most, price), 0);
        return some.filter(({ price }) => price === most).map((
          { auction, bidder },
        ) => [startMs, auction, bidder, most]);
      }),
  },
  q8: {
    title: "Join new persons and auctions by window",
    topics: ["persons", "auctions"],
    columns: ["window_start timestamptz", "id bigint", "name text"],
    rowsOf({ persons, auctions }) {
      const sellers = new Set(auctions.map(({ seller, timeMs }) => `${seller} ${floorTo(timeMs, 10_000)}`));
      return persons.map(({ id, name, timeMs }) => [floorTo(timeMs, 10_000), id, name] as const)
        .filter(([startMs, id]) => sellers.has(`${id} ${startMs}`));
    },
  },
  q9: {
    title: "The winning bid of each auction",
    topics: ["auctions", "bids"],
    columns: ["id bigint", "seller bigint", "category bigint", "bidder bigint", "price bigint", "bid_time timestamptz"],
    primaryKey: "id",
    rowsOf: (events) =>
      winnersOf(events).map((
        { auction, bid },
      ) => [auction.id, auction.seller, auction.category, bid.bidder, bid.price, bid.timeMs]),
  },
  q11: {
    title: "Each bidder's sessions",
    topics: ["bids"],
    columns: ["window_start timestamptz", "window_end timestamptz", "bidder bigint", "bid_count bigint"],
    hasOpenRows: true,
    *rowsOf({ bids }) {
      for (const [bidder, own] of Map.groupBy(closed(bids), ({ bidder }) => bidder)) {
        for (let from = 0, to = 1; from < own.length; to++) {
          if (to < own.length && own[to].timeMs - own[to - 1].timeMs < 10_000) continue;
          yield [own[from].timeMs, own[to - 1].timeMs + 10_000, bidder, to - from];
          from = to;
        }
      }
    },
  },
  q15: {
    title: "Distinct bidders and auctions by day",
    topics: ["bids"],
    columns: [
      "window_start timestamptz",
      ...["total_bids", "cheap_bids", "dear_bids", "bidders", "cheap_bidders", "auctions", "dear_auctions"]
        .map((name) => `${name} bigint` as const),
    ],
    primaryKey: "window_start",
    rowsOf: ({ bids }) =>
      Map.groupBy(bids, ({ timeMs }) => floorTo(timeMs, 86_400_000)).entries().map(([startMs, all]) => {
        const cheap = all.filter(({ price }) => price < 10_000);
        const dear = all.filter(({ price }) => price >= 1_000_000);
        const distinct = (some: readonly Bid[], field: keyof Bid) => new Set(some.map((bid) => bid[field])).size;
        const bidders = [distinct(all, "bidder"), distinct(cheap, "bidder")];
        return [
          startMs,
          all.length,
          cheap.length,
          dear.length,
          ...bidders,
          distinct(all, "auction"),
          distinct(dear, "auction"),
        ];
      }),
  },
  q19: {
    title: "The ten highest bids of each auction",
    topics: ["bids"],
    columns: ["auction bigint", "bidder bigint", "price bigint", "rank bigint"],
    primaryKey: "auction, rank",
    rowsOf: ({ bids }) =>
      Map.groupBy(bids, ({ auction }) => auction).values()
        .flatMap((own) =>
          own.sort(highestFirst).slice(0, 10).map(({ auction, bidder, price }, at) => [auction, bidder, price, at + 1])
        ),
  },
};
