import { FEED_TOO_LARGE, FeedError, MAX_FEED_BYTES } from "../../ingest/formats/gbfs.ts";
import { fetchFailureOf, retryAfterMsOf } from "../../support/http_failures.ts";
import type { Runtime } from "../../support/retry.ts";
import { concatBytes } from "../../support/text.ts";

const USER_AGENT = "Tidemark (GBFS poller)";
const MAX_RETRY_AFTER_MS = 3_600_000;

export class HttpError extends FeedError {
  constructor(readonly status: number, readonly retryAfterMs: number | undefined) {
    super(`it answers ${status}`);
  }
}

export interface Download {
  readonly bytes: Uint8Array;
  readonly etag: string | undefined;
}

/** The timeout covers the whole body. Given an `earlier` download that the server says still holds, it returns that. */
export async function download(
  url: URL,
  timeoutMs: number,
  { clock, signal }: Runtime,
  earlier?: Download,
): Promise<Download> {
  if (!/^https?:$/.test(url.protocol)) throw new FeedError(`a feed's URL must be http or https, not ${url.protocol}`);
  const headers = {
    "user-agent": USER_AGENT,
    accept: "application/json",
    ...earlier?.etag ? { "if-none-match": earlier.etag } : {},
  };
  const ended = new AbortController();
  const end = () => ended.abort();
  const cancelTimer = clock.setTimer(timeoutMs, end);
  signal.addEventListener("abort", end);
  try {
    const response = await fetch(url, { headers, signal: ended.signal });
    if (response.status === 304 && earlier) return earlier;
    if (!response.ok) throw new HttpError(response.status, retryAfterMsOf(response, clock.nowMs(), MAX_RETRY_AFTER_MS));
    const chunks: Uint8Array[] = [];
    let sizeBytes = 0;
    for await (const chunk of response.body ?? []) {
      if ((sizeBytes += chunk.length) > MAX_FEED_BYTES) throw new FeedError(FEED_TOO_LARGE);
      chunks.push(chunk);
    }
    return { bytes: concatBytes(chunks), etag: response.headers.get("etag") ?? undefined };
  } catch (error) {
    signal.throwIfAborted();
    if (error instanceof FeedError) throw error;
    throw new FeedError(ended.signal.aborted ? `it timed out after ${timeoutMs / 1000} s` : fetchFailureOf(error));
  } finally {
    cancelTimer();
    signal.removeEventListener("abort", end);
    end();
  }
}
