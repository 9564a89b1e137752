import { LRUCache } from "lru-cache";
import { expandQuery, type Panel, tablesIn } from "../process/api/page.ts";
import type { TablePlan } from "../process/plan/plan.ts";
import type { Clock } from "../support/clock.ts";
import { UnavailableError } from "../support/errors.ts";
import { quoteName } from "../support/sql.ts";
import {
  conditionFor,
  MAX_EXACT_ROWS,
  resolutionOf,
  rowsFor,
  timeLiteral,
  windowMsOf,
  windowsOf,
} from "./panel_sql.ts";
import type { Span } from "./span.ts";

const MAX_ROWS = 10_000;
const MAX_TEXT_CHARS = 300;
const MAX_QUERIES_UNDER_WAY = 64;
const MAX_CACHED_ROWS = 100_000;
const MIN_CACHED_MS = 1000;
const MAX_CACHED_MS = 10_000;
/** Within those, an answer is kept this many times as long as it took, so a heavy query is run seldom. */
const CACHED_TIMES_ITS_COST = 10;

export type Row = Record<string, unknown>;

/** Runs a query in a read-only transaction with a time limit. A table that is not there yet has no rows. */
export type ReadRows = (query: string) => Promise<Row[]>;

export interface PanelData {
  readonly rows: readonly Row[];
  /** What a point of a chart covers. */
  readonly stepMs: number | undefined;
  /** Above 1, the figures are estimated from one window in this many. */
  readonly stride: number;
}

/** The dashboard's queries. Viewers share those under way, and their answers for a moment. */
export class Queries {
  readonly #answers = new LRUCache<string, Row[]>({
    maxSize: MAX_CACHED_ROWS,
    sizeCalculation: (rows) => rows.length + 20,
    ttl: MIN_CACHED_MS,
  });
  readonly #underWay = new Map<string, Promise<Row[]>>();

  constructor(private readonly readRows: ReadRows, private readonly clock: Clock) {}

  /** From the first row of these tables to the end of the last before `beforeMs`. */
  async dataSpanOf(tables: readonly TablePlan[], beforeMs?: number): Promise<Span | undefined> {
    const spans = await Promise.all(tables.map(async (table) => {
      if (table.shape.timeField === undefined) return [];
      const time = quoteName(table.shape.timeField);
      const condition = beforeMs === undefined
        ? ""
        : `where ${time} < ${timeLiteral(windowsOf(table)?.startOf(beforeMs) ?? beforeMs)}`;
      const [row] = await this.#ask(
        `select min(${time}) as first, max(${time}) as last from ${quoteName(table.name)} ${condition}`,
      );
      return row?.first
        ? [{ fromMs: Date.parse(String(row.first)), toMs: Date.parse(String(row.last)) + (windowMsOf(table) ?? 1) }]
        : [];
    }));
    const found = spans.flat();
    if (found.length === 0) return undefined;
    return { fromMs: Math.min(...found.map(({ fromMs }) => fromMs)), toMs: Math.max(...found.map(({ toMs }) => toMs)) };
  }

  async dataOf(panel: Panel, tables: readonly TablePlan[], span: Span): Promise<PanelData> {
    const used = await Promise.all(
      tables.filter(({ name }) => tablesIn(panel).includes(name)).map(async (table) => (
        { table, ...resolutionOf(table, span, table.shape.windows?.everyMs ? await this.#countOf(table, span) : 0) }
      )),
    );
    const query = expandQuery(panel, timeLiteral(span.fromMs), timeLiteral(span.toMs), (name) => {
      const { table, ...resolution } = used.find(({ table }) => table.name === name)!;
      return rowsFor(table, span, resolution);
    });
    return {
      rows: await this.#ask(query),
      stepMs: used[0]?.stepMs,
      stride: Math.max(1, ...used.map(({ stride }) => stride)),
    };
  }

  /** Past the limit it is extrapolated from how much time the newest rows take up, as counting them all would be slow. */
  async #countOf(table: TablePlan, span: Span): Promise<number> {
    const [time, rows] = [
      quoteName(table.shape.timeField!),
      `${quoteName(table.name)} where ${conditionFor(table, span)}`,
    ];
    const [times] = await this.#ask(
      `select min(${time}) as first, max(${time}) as last,
         (select ${time} from ${rows} order by 1 desc offset ${MAX_EXACT_ROWS} limit 1) as limit_at from ${rows}`,
    );
    if (!times?.limit_at) return 0;
    const upToEndMs = (from: unknown) => Date.parse(String(times.last)) + windowMsOf(table)! - Date.parse(String(from));
    // Old rows far back must not thin out the sample of the rest to nothing.
    const ratio = Math.min(
      upToEndMs(times.first) / upToEndMs(times.limit_at),
      upToEndMs(times.limit_at) / windowMsOf(table)!,
    );
    return (MAX_EXACT_ROWS + 1) * ratio;
  }

  #ask(query: string): Promise<Row[]> {
    const known = this.#answers.get(query) ?? this.#underWay.get(query);
    if (known) return Promise.resolve(known);
    if (this.#underWay.size >= MAX_QUERIES_UNDER_WAY) {
      throw new UnavailableError("Postgres", "it is not keeping up with the dashboard");
    }
    const startMs = this.clock.monotonicMs();
    const answer = this.readRows(`select * from (${query}\n) panel limit ${MAX_ROWS}`).then((found) => {
      const rows = found.map(shortened);
      const ttl = Math.ceil(Math.max(MIN_CACHED_MS, CACHED_TIMES_ITS_COST * (this.clock.monotonicMs() - startMs)));
      this.#answers.set(query, rows, { ttl: Math.min(ttl, MAX_CACHED_MS) });
      return rows;
    }).finally(() => this.#underWay.delete(query));
    this.#underWay.set(query, answer);
    return answer;
  }
}

function shortened(row: Row): Row {
  return Object.fromEntries(
    Object.entries(row).map(([name, value]) => {
      const text = typeof value === "object" && value !== null ? JSON.stringify(value) : value;
      return [
        name,
        typeof text === "string" && text.length > MAX_TEXT_CHARS ? `${text.slice(0, MAX_TEXT_CHARS)}…` : text,
      ];
    }),
  );
}
