/** A pipeline with every kind of step, for a crowd of keys whose events share their times, and the rows that it must give. */
import { count, hopping, pipeline, postgresTable, session, source, sum, timestamp, topic, z } from "../../mod.ts";

export const CROWD_START_MS = Date.UTC(2020, 0, 1);
const TIMER_MS = 30_000;

export function crowdPipeline(name = "crowd") {
  const schema = z.object({ user: z.string(), n: z.int(), at: timestamp() });
  const events = source(name, { schema, time: "at", lateness: "1m" });
  const totals = { events: count(), total: sum("n") };
  const outputs = (step) => [postgresTable(`${name}_${step}`), topic(`${name}.${step}`)];
  return pipeline(name, [
    events.window(hopping("20s", { every: "10s" })).groupBy("user").aggregate("hops", totals).to(...outputs("hops")),
    events.window(session("15s")).groupBy("user").aggregate("visits", totals).to(...outputs("visits")),
    events.filter(({ n }) => n === 2)
      .leftJoin("paired", events.filter(({ n }) => n !== 2), {
        on: "user",
        before: "20s",
        match: "last",
        as: "earlier",
      })
      .map(
        z.object({ user: z.string(), earlier: z.int().nullable() }),
        ({ user, earlier }) => ({ user, earlier: earlier?.n ?? null }),
      )
      .to(...outputs("paired")),
    events.keyed("timed", {
      by: ["user"],
      initial: [],
      schema: z.object({ user: z.string(), seen: z.string() }),
      onEvent({ n }, { state, timeMs, setTimer }) {
        if (state.push(n) === 1) setTimer(timeMs + TIMER_MS);
      },
      onTimer({ key, state, emit, forget }) {
        emit({ ...key, seen: state.join() });
        forget();
      },
    }).to(...outputs("timed")),
  ]);
}

/** In round 0, 1 or 2 every user has one event, and those of a round have the same time. */
export function crowdRound(userCount, round) {
  const at = CROWD_START_MS + [0, 1000, 12_000][round];
  return Array.from({ length: userCount }, (_, user) => ({ user: `ü${user}`, n: round, at }));
}

/** It closes all that the rounds have opened, and gives no row itself. */
export const CROWD_END = { user: "end", n: 0, at: CROWD_START_MS + 3_600_000 };

/** By step, what `crowdLines` gives for its rows after all three rounds. */
export function expectedCrowdLines(userCount) {
  const ofAll = (...rests) =>
    Array.from({ length: userCount }, (_, user) => rests.map((rest) => `ü${user} ${rest}`)).flat().sort();
  return {
    hops: ofAll("-10 2 1", "0 3 3", "10 1 2"),
    visits: ofAll("0 3 3"),
    paired: ofAll("1"),
    timed: ofAll("0,1,2"),
  };
}

export function crowdLines(rows) {
  const restOf = ({ window_start, events, total, earlier, seen }) =>
    window_start ? `${(Date.parse(window_start) - CROWD_START_MS) / 1000} ${events} ${total}` : seen ?? earlier;
  return rows.filter(({ user }) => user !== CROWD_END.user).map((row) => `${row.user} ${restOf(row)}`).sort();
}

/** Writes a module for `--pipelines`, and returns its name. */
export function writeCrowdModule(sandbox) {
  return sandbox.write(
    "crowd.ts",
    `import { crowdPipeline } from "${import.meta.url}"; export default crowdPipeline();`,
  );
}
