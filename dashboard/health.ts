export interface StageHealth {
  readonly pipeline: string;
  readonly stage: "source" | "step" | "sink";
  readonly name: string;
  /** The names of the sources and steps that it reads. */
  readonly inputs: readonly string[];
  readonly partitions: number;
  /** Events or rows taken. Null at the first reading. */
  readonly perSecond: number | null;
  readonly lag: number;
  readonly watermark: string | null;
  readonly slowest_partition: number | null;
  readonly events: number | null;
  readonly late: number | null;
  readonly dead: number;
  readonly memory_bytes: number | null;
  readonly disk_bytes: number | null;
  readonly state: string;
  /** Null while the state is "ok". */
  readonly problem: string | null;
}

export interface Health {
  readonly stages: readonly StageHealth[];
  /** Newest first. */
  readonly deadLetters: readonly Readonly<Record<"time" | "source" | "reason" | "event", string>>[];
}
