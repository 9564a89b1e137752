/** What tasks publish beside their offsets, for one another, for `status` and for `replay`. */
import { type Log, nameOf, type TopicPartition } from "../../log/mod.ts";
import type { Share } from "../../support/recent_share.ts";
import type { Plan } from "../plan/plan.ts";

const FORMAT = 1;

/** Before every time, and unlike -Infinity it survives JSON. */
export const NO_TIME = Number.MIN_SAFE_INTEGER;

export interface Counts {
  events: number;
  late: number;
  dead: number;
  /** Events of a request that came again. */
  repeated: number;
  tombstones: number;
}

/** Estimates, in whole bytes. */
export interface StateSize {
  readonly memoryBytes: number;
  readonly diskBytes: number;
}

export interface Progress {
  readonly offset: number;
  readonly hasBacklog?: boolean;
  readonly watermarkMs?: number;
  /** Of a source task: where its event time stood after its latest event, and the wall-clock time of that. */
  readonly latest?: { readonly eventTimeMs: number; readonly wallTimeMs: number };
  /** Of a step or a sink: the rows that it has taken since it last started. */
  readonly rowsTaken?: number;
  /** Of a `dedupe` by event time: the late events that it has passed on, though they may be repeats. */
  readonly unjudged?: number;
  readonly counts?: Readonly<Counts>;
  /** Of a source task: how many of its recent events were late, and how many were dead letters. */
  readonly shares?: { readonly late: Share; readonly dead: Share };
  readonly state?: StateSize;
  /** The id of the topic in which the task has committed at least that offset. */
  readonly stateId?: string;
  /** By topic, where its last writes landed. */
  readonly written?: Readonly<Record<string, readonly [partition: number, offset: number, timeMs: number][]>>;
  /** Names a write of its that the log has lost, for as long as nobody has accepted that. */
  readonly loss?: string;
  /** Of a source task: the wall-clock time at which it last took events that were written after it had started. */
  readonly liveAtMs?: number;
}

export function publishProgress(
  log: Log,
  plan: Plan,
  at: TopicPartition,
  { offset, ...rest }: Progress,
): Promise<void> {
  return log.publishPosition(plan.id, { ...at, offset, note: JSON.stringify({ format: FORMAT, ...rest }) });
}

/** Gives the progress of the task that reads a partition. */
export type ProgressLookup = (at: TopicPartition) => Progress | undefined;

export async function readProgress(log: Log, plan: Plan): Promise<ProgressLookup> {
  const positions = (await log.positionsOf(plan.id)).filter(({ note }) => note.startsWith(`{"format":${FORMAT}`));
  const byPartition = new Map(positions.map((at) => [nameOf(at), at]));
  return (at) => {
    const position = byPartition.get(nameOf(at));
    return position && Object.assign(JSON.parse(position.note), { offset: position.offset });
  };
}
