/** A small pipeline with a join, a lookup and windows after them, and the answer that it must give. */
import {
  count,
  decimal,
  lookupTable,
  pipeline,
  postgresTable,
  source,
  sum,
  timestamp,
  topic,
  tumbling,
  z,
} from "../../mod.ts";

const WINDOW_MS = 10_000;
export const FIRST_WITHIN_20_S = { before: "20s", after: "0s", match: "first", isInner: false };

export const OWNERS = lookupTable("owners", {
  schema: z.object({ device: z.string(), owner: z.string() }),
  key: "device",
});

export function ownerOf(device) {
  return device.startsWith("rare") ? null : `owner of ${device}`;
}

/** Each of the source `name` is matched among `name_views`. Its rows go to `name`, and their sums to `name_by_owner`. */
export function visitsPipeline(name, { before, after, match, isInner } = FIRST_WITHIN_20_S) {
  const schema = z.object({
    id: z.int(),
    device: z.string(),
    value: z.number().optional(),
    at: timestamp().optional(),
  });
  const [orders, views] = [name, `${name}_views`].map((name) => source(name, { schema, time: "at", lateness: "5s" }));
  const Visit = z.object({ id: z.int(), owner: z.string().nullable(), amount: decimal(2), view: z.int().nullable() });
  const visits = orders[isInner ? "join" : "leftJoin"]("matched", views, {
    on: "device",
    before,
    after,
    match,
    tieBreak: "id",
    as: "view",
  })
    .lookup(OWNERS, { by: "device", as: "entry" })
    .map(
      Visit,
      ({ id, entry, value, view }) => ({
        id,
        owner: entry?.owner ?? null,
        amount: (value ?? 0) / 10,
        view: view?.id ?? null,
      }),
    );
  return pipeline(name, [
    visits.to(postgresTable(name), topic(`${name}.joined`)),
    visits.window(tumbling("10s"))
      .groupBy("owner")
      .aggregate("by_owner", { visits: count(), amount: sum("amount") })
      .to(postgresTable(`${name}_by_owner`)),
  ]);
}

/** The plain batch query, which shares no code with the engine. */
export function expectedVisits(orders, views, { before, after, match, isInner } = FIRST_WITHIN_20_S) {
  const [beforeMs, afterMs] = [before, after].map((seconds) => parseInt(seconds) * 1000);
  const viewsByDevice = Map.groupBy(views.toSorted((a, b) => a.at - b.at || a.id - b.id), (view) => view.device);
  return byId(orders.map(({ id, device, value, at }) => {
    const candidates = (viewsByDevice.get(device) ?? []).filter((view) =>
      view.at >= at - beforeMs && view.at <= at + afterMs
    );
    const view = candidates.at(match === "first" ? 0 : -1)?.id ?? null;
    return { id, owner: ownerOf(device), amount: (value ?? 0) / 10, view, at: new Date(at).toISOString() };
  })).filter(({ view }) => view !== null || !isInner);
}

export function byId(rows) {
  return rows.toSorted((a, b) => a.id - b.id);
}

/** A line for each row of `name_by_owner`, in order. */
export function expectedTotals(visits) {
  const idOf = ({ at, owner }) =>
    `${new Date(Math.floor(Date.parse(at) / WINDOW_MS) * WINDOW_MS).toISOString()} ${owner}`;
  return [...Map.groupBy(visits, idOf)].map(([id, group]) =>
    `${id} ${group.length} ${group.reduce((tenths, { amount }) => tenths + Math.round(amount * 10), 0) / 10}`
  ).sort();
}

export function totalsIn(rows) {
  return rows.map(({ window_start, owner, visits, amount }) => `${window_start} ${owner} ${visits} ${Number(amount)}`)
    .sort();
}
