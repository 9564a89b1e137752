import type { Clock } from "../support/clock.ts";
import type { Reporter } from "../support/reporter.ts";
import type { MemberIdentity } from "./log.ts";

/** What either log is opened with. */
export interface LogOptions {
  readonly clock: Clock;
  readonly reporter: Reporter;
  readonly member: MemberIdentity;
  /** For new topics. Each log has its own default. */
  readonly partitions?: number;
  /** How long source and result topics keep a record. */
  readonly retentionMs: number;
}
