/** Prometheus's view of this process. */
import { Counter, Gauge, Histogram, Registry } from "prom-client";
import type { StageLag } from "../process/repair/lag.ts";
import type { Measures, Meter, MeterLabels } from "../support/meter.ts";
import { unlessAborted } from "../support/retry.ts";

const LABELS = ["pipeline", "stage", "name"];
const BUCKETS_SECONDS = [0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 60, 600];
/** A log that is down must not cost a scrape its other figures. */
const LAG_TIMEOUT_MS = 3000;

export class Metrics {
  /** Lag is read from the log at each scrape, as a task that is stuck could not report its own. */
  readLags: () => Promise<readonly StageLag[]> = () => Promise.resolve([]);

  readonly #registry = new Registry();
  readonly #lag = new Gauge(this.#describe("lag_records", "Records of its input that a stage has yet to commit"));
  readonly #delay = new Gauge(
    this.#describe("watermark_delay_seconds", "How far a stage's watermark is behind the clock"),
  );
  readonly #failing = new Gauge(this.#describe("failing_tasks", "Tasks of a stage that are failing or have stopped"));
  readonly #memory = new Gauge({
    name: "process_resident_memory_bytes",
    help: "Resident memory",
    registers: [this.#registry],
  });
  readonly #state = new Gauge(
    this.#describe("state_bytes", "An estimate of the state that this process has in memory"),
  );
  readonly #disk = new Gauge(this.#describe("state_disk_bytes", "The state that this process has on disk"));
  readonly #recorders: Record<keyof Measures, (labels: Record<string, string>, value: number) => void> = {
    eventsIn: this.#counter("events_in_total", "Events or rows that a stage has taken"),
    eventsOut: this.#counter("events_out_total", "Events or rows that a stage has passed on or written"),
    rejected: this.#counter("rejected_total", "Events that the collector has turned away"),
    late: this.#counter("late_total", "Events that came late"),
    dead: this.#counter("dead_total", "Dead letters that a stage has written"),
    commitMs: this.#histogram("commit_seconds", "How long a commit, or the storing of a request, takes"),
    receiptToRowMs: this.#histogram(
      "receipt_to_row_seconds",
      "From the receipt of a commit's oldest event to its row in Postgres",
    ),
    stateGrowthBytes: (labels, bytes) => this.#state.inc(labels, bytes),
    diskGrowthBytes: (labels, bytes) => this.#disk.inc(labels, bytes),
  };
  #reading: Promise<readonly StageLag[]> | undefined;

  /** What has been counted since the last scrape, as the library is slow to find a counter by its labels. */
  readonly #pending = new Map<
    string,
    { readonly labels: Record<string, string>; readonly sums: Record<string, number> }
  >();

  #last: { readonly labels: MeterLabels; readonly id: string } | undefined;

  readonly meter: Meter = (labels, measures) => {
    if (labels !== this.#last?.labels) this.#last = { labels, id: `${labels.stage} ${labels.name} ${labels.pipeline}` };
    const { id } = this.#last;
    let pending = this.#pending.get(id);
    if (!pending) this.#pending.set(id, pending = { labels: labelsOf(labels), sums: {} });
    for (const measure in measures) {
      const value = measures[measure as keyof Measures];
      if (value === undefined) continue;
      if (measure === "commitMs" || measure === "receiptToRowMs") this.#recorders[measure](pending.labels, value);
      else pending.sums[measure] = (pending.sums[measure] ?? 0) + value;
    }
  };

  readonly respond = async (): Promise<Response> => {
    this.#reading ??= this.readLags().finally(() => this.#reading = undefined);
    const lags = await unlessAborted(this.#reading, AbortSignal.timeout(LAG_TIMEOUT_MS)).catch(() => []);
    for (const { labels, sums } of this.#pending.values()) {
      for (const [measure, sum] of Object.entries(sums)) this.#recorders[measure as keyof Measures](labels, sum);
    }
    this.#pending.clear();
    this.#lag.reset();
    this.#delay.reset();
    this.#failing.reset();
    for (const { lag, watermarkMs, problems, ...labels } of lags) {
      this.#lag.set(labelsOf(labels), lag);
      this.#failing.set(labelsOf(labels), problems.length);
      if (watermarkMs !== undefined) this.#delay.set(labelsOf(labels), (Date.now() - watermarkMs) / 1000);
    }
    this.#memory.set(Deno.memoryUsage().rss);
    return new Response(await this.#registry.metrics(), { headers: { "content-type": this.#registry.contentType } });
  };

  #describe(name: string, help: string) {
    return { name: `tidemark_${name}`, help, labelNames: LABELS, registers: [this.#registry] };
  }

  #counter(name: string, help: string): (labels: Record<string, string>, count: number) => void {
    const counter = new Counter(this.#describe(name, help));
    return (labels, count) => counter.inc(labels, count);
  }

  #histogram(name: string, help: string): (labels: Record<string, string>, durationMs: number) => void {
    const histogram = new Histogram({ ...this.#describe(name, help), buckets: BUCKETS_SECONDS });
    return (labels, durationMs) => histogram.observe(labels, Math.max(0, durationMs) / 1000);
  }
}

function labelsOf({ pipeline, stage, name }: MeterLabels): Record<string, string> {
  return pipeline === undefined ? { stage, name } : { pipeline, stage, name };
}
