/** What `pipeline.ts` must give for some traffic, by plain batch queries that share no code with the engine. */
import { COUNTRIES, OWNERS } from "./traffic.ts";

const SILENCE_MS = 15_000;
/** Midnights in Paris. The clocks go forward between the last two. */
const MIDNIGHTS_MS = ["2025-03-28T23:00Z", "2025-03-29T23:00Z", "2025-03-30T22:00Z"].map(Date.parse);

/** An estimate, which is right if it is within a share of the true value. */
export class About {
  constructor(value, share) {
    [this.value, this.share] = [value, share];
  }

  accepts(estimate) {
    return typeof estimate === "number" && Math.abs(estimate - this.value) <= Math.abs(this.value) * this.share + 1e-9;
  }
}

const iso = (timeMs) => new Date(timeMs).toISOString();
const groups = (items, keyOf) => [...Map.groupBy(items, (item) => JSON.stringify(keyOf(item))).values()];
const picked = (row, fields) => Object.fromEntries(fields.map((field) => [field, row[field]]));
const total = (numbers) => numbers.reduce((sum, number) => sum + number, 0);
const money = (amounts) => total(amounts.map((amount) => Math.round(amount * 100))) / 100;
const valuesIn = (events) => events.flatMap(({ value }) => value ?? []).sort((a, b) => a - b);
const meanOf = (values) => values.length > 0 ? total(values) / values.length : null;

/** `events` are in order of time, here and below. */
function aggregatesOf(events) {
  const [values, ids, prices] = [valuesIn(events), events.map(({ id }) => id), events.map(({ price }) => price)];
  const visitors = new Set(events.map(({ visitor }) => visitor)).size;
  return {
    n: events.length,
    total: values.length > 0 ? total(values) : null,
    revenue: money(prices),
    lowest: values[0] ?? null,
    highest: Math.max(...prices),
    mean: meanOf(values),
    opening: events.filter(({ at }) => at === events[0].at).map(({ visitor }) => visitor).sort()[0],
    closing: events.at(-1).id,
    // That is three standard errors.
    visitors: visitors <= 500 ? visitors : new About(visitors, 0.048),
    median: values.length > 0 ? new About(values[Math.ceil(values.length / 2) - 1], 0.01) : null,
    spread: Math.max(...ids) - Math.min(...ids),
  };
}

function hopping(sizeMs, everyMs = sizeMs) {
  return (timeMs) => {
    const windows = [];
    for (let startMs = timeMs - timeMs % everyMs; startMs + sizeMs > timeMs; startMs -= everyMs) {
      windows.push([startMs, startMs + sizeMs]);
    }
    return windows;
  };
}

function parisDay(timeMs) {
  const next = MIDNIGHTS_MS.findIndex((midnightMs) => midnightMs > timeMs);
  return [MIDNIGHTS_MS.slice(next - 1, next + 1)];
}

/** A table counts every event. What goes further has only those that came before their window was closed. */
function windowed(events, windowsOf, keys, aggregate) {
  const placed = events.flatMap((event) => windowsOf(event.at).map((window) => ({ ...event, window })));
  const rowsOf = (events) =>
    groups(events, (event) => [event.window, picked(event, keys)]).map((own) => ({
      window_start: iso(own[0].window[0]),
      window_end: iso(own[0].window[1]),
      ...picked(own[0], keys),
      ...aggregate(own),
    }));
  return {
    table: rowsOf(placed).map((row) => ({ ...row, is_closed: true })),
    onward: rowsOf(placed.filter(({ window: [, endMs], watermarkMs = -Infinity }) => endMs > watermarkMs)),
  };
}

/** Each key's events, cut wherever `gapMs` has passed. */
function runsOf(events, keys, gapMs) {
  return groups(events, (event) => picked(event, keys)).flatMap((own) => {
    const runs = [];
    own.forEach((event, index) => {
      if (index === 0 || event.at - own[index - 1].at >= gapMs) runs.push([]);
      runs.at(-1).push(event);
    });
    return runs;
  });
}

/** An event with neither field of the key is never a duplicate. */
function deduplicated(events) {
  return runsOf(events, ["device", "tier"], 3000)
    .flatMap((run) => run[0].device === null && run[0].tier === null ? run : [run[0]]);
}

/** An order whose interval the watermark has passed finds no match, as the views of its time have left the join. */
function matched(events, on, beforeMs, afterMs, find) {
  const views = Map.groupBy(
    events.filter((event) => event.source === "views" && event[on] !== null),
    (view) => view[on],
  );
  return events.filter(({ source }) => source === "orders").map((order) => {
    const candidates = order.at + afterMs < order.watermarkMs ? [] : views.get(order[on]) ?? [];
    const view = candidates[find](({ at }) => at >= order.at - beforeMs && at <= order.at + afterMs);
    return { id: order.id, view: view?.id ?? null, at: iso(order.at) };
  });
}

/** The rows of every table, topic and Parquet prefix by name, and those of the custom sink. */
export function expectedOutputs(sent) {
  const events = sent.map((event) => ({ ...event, since: iso(event.since) })).sort((a, b) =>
    a.at - b.at || a.id - b.id
  );
  const latestOf = (events) => groups(events, ({ device, flag }) => [device, flag]).map((own) => own.at(-1));
  const enriched = events.map((event) => ({
    ...picked(event, ["id", "device", "tier", "flag", "since", "price"]),
    owner: OWNERS.get(event.device) ?? null,
    country: COUNTRIES.get(event.ip),
    tags: [event.visitor],
    at: iso(event.at),
  }));

  const tens = windowed(events, hopping(10_000), ["device"], aggregatesOf);
  const windows = {
    tens,
    peaks: windowed(
      tens.onward.map((row) => ({ ...row, at: Date.parse(row.window_end) - 1 })),
      hopping(30_000),
      ["device"],
      (rows) => ({ n: Math.max(...rows.map(({ n }) => n)), revenue: money(rows.map(({ revenue }) => revenue)) }),
    ),
    hops: windowed(
      events.flatMap((event) => Array(event.id % 3).fill(event)),
      hopping(10_000, 4000),
      ["tier", "flag"],
      aggregatesOf,
    ),
    slides: windowed(events, hopping(30_000, 10_000), ["since", "tier"], (own) => ({ n: own.length })),
    days: windowed(events, parisDay, ["flag"], aggregatesOf),
    levels: windowed(events, hopping(20_000), ["tier"], (own) => {
      const latest = latestOf(own);
      return { n: latest.length, revenue: money(latest.map(({ price }) => price)), mean: meanOf(valuesIn(latest)) };
    }),
  };

  // A late event joins a session that is open. One for a session that has closed amends the table alone.
  const isAfterClosing = ({ isStale, device }) => isStale && device?.startsWith("passing");
  const [allRuns, openRuns] = [events, events.filter((event) => !isAfterClosing(event))]
    .map((events) => runsOf(events, ["device"], SILENCE_MS));
  const sessionOf = (run) => ({
    window_start: iso(run[0].at),
    window_end: iso(run.at(-1).at + SILENCE_MS),
    device: run[0].device,
    ...aggregatesOf(run),
  });
  const silences = [...openRuns, ...events.filter(isAfterClosing).map((event) => [event])]
    .map((run) => ({ device: run[0].device, n: run.length, at: iso(run.at(-1).at + SILENCE_MS) }));
  const wholeEvent = (event) => ({
    ...picked(event, ["id", "device", "tier", "flag", "since", "visitor", "ip", "price", "delayed"]),
    value: event.value ?? null,
    at: iso(event.at),
  });
  const each = (part) => Object.fromEntries(Object.entries(windows).map(([name, rows]) => [name, rows[part]]));

  return {
    tables: {
      ...each("table"),
      events: enriched,
      sessions: allRuns.map((run) => ({ ...sessionOf(run), is_closed: true })),
      newest: latestOf(events).map(wholeEvent),
      once: deduplicated(events.filter(({ delayed }) => !delayed)).map(wholeEvent),
      silences,
      credited: matched(events, "device", 8000, 20_000, "find"),
    },
    topics: {
      ...each("onward"),
      events: enriched,
      sessions: openRuns.map(sessionOf),
      silences,
      paired: matched(events, "tier", 200, 0, "findLast").filter(({ view }) => view !== null),
      "orders.late": events.filter(({ at, watermarkMs }) => at < watermarkMs).map(({ id }) => ({ id })),
      "orders.dead": [],
      "views.dead": [],
    },
    parquet: { events: enriched, tens: tens.onward },
    received: enriched,
  };
}
