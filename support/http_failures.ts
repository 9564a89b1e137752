import { messageOf } from "./errors.ts";

/** The header holds seconds or a date. Undefined if there is none that lies ahead. */
export function retryAfterMsOf(response: Response, nowMs: number, maxMs: number): number | undefined {
  const header = response.headers.get("retry-after")?.trim() ?? "";
  const waitMs = /^\d+$/.test(header) ? Number(header) * 1000 : Date.parse(header) - nowMs;
  return waitMs > 0 ? Math.min(waitMs, maxMs) : undefined;
}

/** Why `fetch` threw, without the URL that Deno puts in front, whose query may hold a key. */
export function fetchFailureOf(error: unknown): string {
  return messageOf((error as Error).cause ?? error).replace(/^.*https?:\/\/\S+:? ?(\(.*?\): )?/, "");
}

export function isWorthRetrying(status: number): boolean {
  return status === 408 || status === 429 || (status >= 500 && status !== 501);
}
