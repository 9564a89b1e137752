/** Every label comes from a declaration or from a fixed set, and never from an event. */
export interface MeterLabels {
  readonly stage: "ingest" | "poll" | "source" | "step" | "sink";
  /** Of the source, the step, the table or the Parquet prefix. */
  readonly name: string;
  /** Left out for a source's collector and poller, which several pipelines may share. */
  readonly pipeline?: string;
}

/** What has happened since a stage last said. */
export interface Measures {
  readonly eventsIn?: number;
  readonly eventsOut?: number;
  readonly rejected?: number;
  readonly late?: number;
  readonly dead?: number;
  readonly commitMs?: number;
  readonly stateGrowthBytes?: number;
  readonly diskGrowthBytes?: number;
  readonly receiptToRowMs?: number;
}

/** Called once a request or a commit, and never for each event. */
export type Meter = (labels: MeterLabels, measures: Measures) => void;
