import { sleep } from "../support/clock.ts";
import { UnavailableError, UserError } from "../support/errors.ts";
import { backoffMs, type Runtime } from "../support/retry.ts";
import { concatBytes, toBytes } from "../support/text.ts";
import { fetchFailureOf, retryAfterMsOf } from "../support/http_failures.ts";

const REQUEST_TIMEOUT_MS = 30_000;
const GIVE_UP_AFTER_MS = 60_000;
const MAX_RETRY_AFTER_MS = 30_000;
const LINE_BREAK = toBytes("\n");

export interface CollectorAnswer {
  readonly accepted: number;
  readonly rejected: number;
  readonly errors: readonly { readonly line: number; readonly message: string }[];
}

type Attempt = { readonly answer: CollectorAnswer } | { readonly failure: string; readonly retryAfterMs?: number };

/** Posts events to one source of a collector. */
export class CollectorClient {
  readonly #endpoint: URL;
  readonly #description: string;

  constructor(collectorUrl: string, source: string, private readonly runtime: Runtime) {
    this.#endpoint = new URL(collectorUrl);
    const base = this.#endpoint.pathname.replace(/\/(v1\/events(\/[^/]*)?)?$/, "");
    this.#endpoint.pathname = `${base}/v1/events/${encodeURIComponent(source)}`;
    this.#description = `the collector at ${this.#endpoint.origin}`;
  }

  /** Each event is JSON on one line. Retries share an idempotency key, so a lost answer counts nothing twice. */
  async post(events: readonly Uint8Array[], giveUpAfterMs = GIVE_UP_AFTER_MS): Promise<CollectorAnswer> {
    const { clock, reporter, signal } = this.runtime;
    const body = concatBytes(events.flatMap((event) => [event, LINE_BREAK]));
    const headers = { "content-type": "application/x-ndjson", "idempotency-key": crypto.randomUUID() };
    const deadlineMs = clock.monotonicMs() + giveUpAfterMs;
    for (let failures = 0;; failures++) {
      const attempt = await this.#attempt(body, headers);
      if ("answer" in attempt) return attempt.answer;
      if (clock.monotonicMs() > deadlineMs) {
        throw new UserError(`Gave up on ${this.#description} after ${giveUpAfterMs / 1000} s: ${attempt.failure}.`);
      }
      reporter.retrying(new UnavailableError(this.#description, attempt.failure));
      await sleep(clock, attempt.retryAfterMs ?? backoffMs(failures, 100, 1000), signal);
      signal.throwIfAborted();
    }
  }

  async #attempt(body: Uint8Array<ArrayBuffer>, headers: HeadersInit): Promise<Attempt> {
    let response: Response;
    let text: string;
    try {
      const signal = AbortSignal.timeout(REQUEST_TIMEOUT_MS);
      response = await fetch(this.#endpoint, { method: "POST", body, headers, signal, redirect: "manual" });
      text = await response.text();
    } catch (error) {
      const cause = fetchFailureOf(error);
      return { failure: /refused/i.test(cause) ? "nothing listens there (it comes with `start` or `ingest`)" : cause };
    }
    const { status } = response;
    if (status === 408 || status === 429 || (status >= 500 && status !== 501)) {
      const retryAfterMs = retryAfterMsOf(response, this.runtime.clock.nowMs(), MAX_RETRY_AFTER_MS);
      return { failure: `it answers ${status}`, retryAfterMs };
    }
    const answer = parseAnswer(text);
    if (typeof answer?.accepted === "number") return { answer: answer as CollectorAnswer };
    const reason = answer?.error ?? "That is not how a Tidemark collector answers: check --url.";
    throw new UserError(`Cannot post to ${this.#description}, which answers ${status}. ${reason}`);
  }
}

function parseAnswer(text: string): Partial<CollectorAnswer & { error: string }> | undefined {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}
