/** Events in the proportions that Nexmark describes: of every 50, one is a person, three are auctions and the rest bids. */
import { below, CLOSING_MS, pick, seededRandom, START_MS } from "../inputs/timeline.ts";

export interface Person {
  readonly id: number;
  readonly name: string;
  readonly city: string;
  readonly state: string;
}

export interface Auction {
  readonly id: number;
  readonly seller: number;
  readonly category: number;
  readonly expires: number;
}

export interface Bid {
  /** It is no field, but the end of the URL. It tells apart bids that agree in all else. */
  readonly serial: number;
  readonly auction: number;
  readonly bidder: number;
  readonly price: number;
}

export type NexmarkEvent =
  & { readonly timeMs: number }
  & (
    | { readonly topic: "persons"; readonly fields: Person }
    | { readonly topic: "auctions"; readonly fields: Auction }
    | { readonly topic: "bids"; readonly fields: Bid }
  );

const EVENTS_A_MS = 10;
const FIRST_ID = 1000;
const ACTIVE_PERSONS = 1000;
const OPEN_AUCTIONS = 100;
/** An event may name a person or an auction that is still to come. */
const LEAD = 10;
/** Every so many persons and auctions, one is hot. */
const HOT_EVERY = 100;
const MAX_AUCTION_MS = 2 * OPEN_AUCTIONS * 50 / 3 / EVENTS_A_MS;
const NAMES = ["ada", "ben", "cleo", "dev", "eli", "fay", "gus", "hana", "ivo", "jo", "kai"];
const CITIES = ["phoenix", "los angeles", "san francisco", "boise", "portland", "bend", "redmond", "seattle"];
const STATES = ["az", "ca", "id", "or", "wa", "wy"];

/** The same count always gives the same events. The last ones close every window, with one for each partition of a topic. */
export function* nexmarkEvents(eventCount: number, partitions: number): Generator<NexmarkEvent> {
  const random = seededRandom();
  const recent = (count: number, span: number) =>
    FIRST_ID + Math.max(0, count - span) + below(Math.min(count, span) + LEAD, random);
  const hot = (count: number) => FIRST_ID + Math.floor((count - 1) / HOT_EVERY) * HOT_EVERY;
  let personCount = 0;
  let auctionCount = 0;
  for (let index = 0; index < eventCount; index++) {
    const timeMs = START_MS + Math.floor(index / EVENTS_A_MS);
    if (index % 50 === 0) {
      const name = `${pick(NAMES, random)} ${pick(NAMES, random)}son`;
      const fields = { id: FIRST_ID + personCount++, name, city: pick(CITIES, random), state: pick(STATES, random) };
      yield { topic: "persons", timeMs, fields };
    } else if (index % 50 <= 3) {
      const seller = random() < 0.75 ? hot(personCount) : recent(personCount, ACTIVE_PERSONS);
      const expires = timeMs + 1 + below(MAX_AUCTION_MS, random);
      yield {
        topic: "auctions",
        timeMs,
        fields: { id: FIRST_ID + auctionCount++, seller, category: 10 + below(5, random), expires },
      };
    } else {
      const auction = random() < 0.5 ? hot(auctionCount) : recent(auctionCount, OPEN_AUCTIONS);
      const bidder = random() < 0.75 ? hot(personCount) + 1 : recent(personCount, ACTIVE_PERSONS);
      yield {
        topic: "bids",
        timeMs,
        fields: { serial: index, auction, bidder, price: Math.round(100 * 10 ** (6 * random())) },
      };
    }
  }
  for (let id = 1; id <= partitions; id++) {
    yield { topic: "persons", timeMs: CLOSING_MS, fields: { id, name: "last", city: "bend", state: "wy" } };
    yield { topic: "auctions", timeMs: CLOSING_MS, fields: { id, seller: 0, category: 0, expires: CLOSING_MS } };
    yield { topic: "bids", timeMs: CLOSING_MS, fields: { serial: -id, auction: 0, bidder: id, price: id } };
  }
}
