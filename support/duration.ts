const UNIT_MS = { d: 86_400_000, h: 3_600_000, m: 60_000, s: 1000, ms: 1 } as const;

/** A length of time, such as `"500ms"`, `"10s"`, `"5m"`, `"1h"` or `"7d"`. */
export type Duration = `${number}${keyof typeof UNIT_MS}`;

export const DURATION_FORM = "a duration such as 500ms, 10s, 5m, 1h or 7d";

/** Undefined unless the text is a duration of a whole number of milliseconds. */
export function parseDurationMs(text: string): number | undefined {
  const match = /^(\d+(?:\.\d+)?)(ms|s|m|h|d)$/.exec(text);
  const durationMs = match ? Number((Number(match[1]) * UNIT_MS[match[2] as keyof typeof UNIT_MS]).toFixed(3)) : NaN;
  return Number.isSafeInteger(durationMs) ? durationMs : undefined;
}

/** In the largest unit that divides it, so that equal durations read the same. */
export function formatDuration(durationMs: number): Duration {
  const [unit, unitMs] = Object.entries(UNIT_MS).find(([, unitMs]) => durationMs % unitMs === 0)!;
  return `${durationMs / unitMs}${unit}` as Duration;
}
