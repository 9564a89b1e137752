const HALF_LIFE_MS = 60_000;
/** However slowly events come, about this many are remembered. */
const MIN_REMEMBERED = 20;
const MIN_JUDGED = 10;
const MAX_AGE_MS = 3_600_000;

/** Weighted counts of recent events, and of those among them that went wrong in some way. It is published. */
export interface Share {
  readonly total: number;
  readonly part: number;
  /** When the last of them came, by the wall clock. */
  readonly atMs: number;
}

export const NO_SHARE: Share = { total: 0, part: 0, atMs: 0 };

/** Adds some events. Earlier ones fade within minutes. */
export function withEvents(share: Share, total: number, part: number, nowMs: number): Share {
  if (total === 0) return share;
  const fading = 0.5 ** (Math.abs(nowMs - share.atMs) / HALF_LIFE_MS);
  const kept = Math.min(1, Math.max(fading, MIN_REMEMBERED / share.total));
  return { total: kept * share.total + total, part: kept * share.part + part, atMs: nowMs };
}

/** The part's percentage, if it is most of what came within the last hour. */
export function percentageIfMost(shares: readonly (Share | undefined)[], nowMs: number): number | undefined {
  const recent = shares.filter((share): share is Share => share !== undefined && nowMs - share.atMs < MAX_AGE_MS);
  const total = recent.reduce((sum, share) => sum + share.total, 0);
  const part = recent.reduce((sum, share) => sum + share.part, 0);
  return total >= MIN_JUDGED && 2 * part > total ? Math.round(100 * part / total) : undefined;
}
