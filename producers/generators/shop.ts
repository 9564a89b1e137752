/** A made-up shop. Who is browsing follows from the time alone, so separate generators of clicks and purchases agree. */
import { formatTime } from "../../support/time.ts";
import { type EventGenerator, pickPopular, type Random } from "./generator.ts";

const USERS = 2000;
/** The last of them never click, so that some sales are direct. */
const REGULARS = 200;
const PRODUCTS = 60;
const BROWSING_AT_ONCE = 12;
const MS_BETWEEN_ARRIVALS = 15_000;
const CHANCE_OF_REGULAR = 0.15;
const CHANCE_OF_FAILURE = 0.1;

const SOURCES = ["Google Ads", "Facebook post", "TikTok Ads", "Newsletter", "Instagram Ads", "Partner blog"];
const CATEGORIES = ["Electronics", "Home & garden", "Books", "Toys", "Sport", "Clothing"];
const GENDERS = ["female", "male", "female", "male", "other"];
const FAILURES = ["card declined", "insufficient funds", "timeout", "expired card"];

export function shopUsers(): Record<string, string>[] {
  return Array.from({ length: USERS }, (_, index) => ({
    user_id: `u${index}`,
    name: `User ${index}`,
    gender: GENDERS[index % GENDERS.length],
  }));
}

export function shopProducts(): Record<string, string>[] {
  return Array.from({ length: PRODUCTS }, (_, index) => ({
    product_id: `p${index}`,
    name: `Product ${index}`,
    category: CATEGORIES[index % CATEGORIES.length],
    price: (priceCents(index) / 100).toFixed(2),
    cost: (Math.round(priceCents(index) * (0.45 + index % 7 * 0.05)) / 100).toFixed(2),
  }));
}

export function shopClicks(random: Random): EventGenerator {
  return (nowMs) => ({
    click_id: `c${randomId(random)}`,
    user_id: browsingUser(nowMs, random),
    source: pickPopular(SOURCES, random),
    click_time: formatTime(nowMs),
  });
}

export function shopPurchases(random: Random): EventGenerator {
  const productIndexes = Array.from({ length: PRODUCTS }, (_, index) => index);
  return (nowMs) => {
    const [product, quantity] = [pickPopular(productIndexes, random), pickPopular([1, 2, 3, 4], random)];
    const hasFailed = random() < CHANCE_OF_FAILURE;
    return {
      purchase_id: `o${randomId(random)}`,
      user_id: random() < CHANCE_OF_REGULAR
        ? `u${USERS - 1 - Math.floor(random() * REGULARS)}`
        : browsingUser(nowMs, random),
      product_id: `p${product}`,
      quantity,
      total_cost: priceCents(product) * quantity / 100,
      payment_status: hasFailed ? "failed" : "success",
      failure_reason: hasFailed ? pickPopular(FAILURES, random) : null,
      purchase_time: formatTime(nowMs),
    };
  };
}

function browsingUser(nowMs: number, random: Random): string {
  const arrival = Math.floor(nowMs / MS_BETWEEN_ARRIVALS) - Math.floor(random() * BROWSING_AT_ONCE);
  return `u${Math.abs(arrival) % (USERS - REGULARS)}`;
}

function priceCents(product: number): number {
  return (5 + (product + 1) * 37 % 140) * 100 - 1;
}

function randomId(random: Random): string {
  return Math.floor(random() * 2 ** 52).toString(16).padStart(13, "0");
}
