import type { Reshaping } from "../ingest/formats/conformer.ts";
import { sleep } from "../support/clock.ts";
import { UnavailableError, UserError } from "../support/errors.ts";
import { eventsUrlOf } from "../support/events_url.ts";
import { fetchFailureOf, isWorthRetrying, retryAfterMsOf } from "../support/http_failures.ts";
import { backoffMs, type Runtime } from "../support/retry.ts";
import { concatBytes, toBytes } from "../support/text.ts";

const REQUEST_TIMEOUT_MS = 30_000;
const GIVE_UP_AFTER_MS = 60_000;
const MAX_RETRY_AFTER_MS = 30_000;
const LINE_BREAK = toBytes("\n");

export interface CollectorAnswer {
  readonly accepted: number;
  readonly rejected: number;
  readonly errors: readonly { readonly line: number; readonly message: string }[];
}

type SourceDescription = Pick<Reshaping, "fields" | "timeField" | "readsAccessLogs" | "envelope">;
type OpenApi = {
  readonly paths: Record<string, { readonly post: { readonly "x-tidemark": SourceDescription } } | undefined>;
};
type Attempt<Answer> = { readonly answer: Answer } | { readonly failure: string; readonly retryAfterMs?: number };

class RefusedError extends UserError {
  constructor(readonly status: number, message: string) {
    super(message);
  }
}

/** Posts events to one source of a collector. */
export class CollectorClient {
  readonly #endpoint: URL;
  readonly #description: string;
  readonly #authorization: Record<string, string>;

  constructor(
    collectorUrl: string,
    private readonly source: string,
    private readonly runtime: Runtime,
    token?: string,
  ) {
    this.#authorization = token ? { authorization: `Bearer ${token}` } : {};
    this.#endpoint = eventsUrlOf(collectorUrl, source);
    this.#description = `the collector at ${this.#endpoint.origin}`;
  }

  /** Each event is JSON on one line. Retries share an idempotency key, so a lost answer counts nothing twice. */
  post(
    events: readonly Uint8Array[],
    giveUpAfterMs = GIVE_UP_AFTER_MS,
    key: string = crypto.randomUUID(),
  ): Promise<CollectorAnswer> {
    const body = concatBytes(events.flatMap((event) => [event, LINE_BREAK]));
    const headers = { "content-type": "application/x-ndjson", "idempotency-key": key, ...this.#authorization };
    return this.#ask(
      this.#endpoint,
      { method: "POST", body, headers },
      giveUpAfterMs,
      (answer: CollectorAnswer) => typeof answer.accepted === "number",
    );
  }

  /**
   * What the source's schema reads, from the collector's OpenAPI document. It has no fields if there is no such source,
   * and is undefined if that document is refused, as by a proxy that lets only events through.
   */
  async describeSource(giveUpAfterMs = GIVE_UP_AFTER_MS): Promise<SourceDescription | undefined> {
    const url = new URL("../../openapi.json", this.#endpoint);
    const isDocument = (document: OpenApi) => Boolean(document.paths);
    try {
      const { paths } = await this.#ask(url, { headers: this.#authorization }, giveUpAfterMs, isDocument);
      return paths[`/v1/events/${this.source}`]?.post["x-tidemark"] ?? { fields: [] };
    } catch (error) {
      if (!(error instanceof RefusedError) || error.status === 401) throw error;
    }
  }

  async #ask<Answer>(
    url: URL,
    request: RequestInit,
    giveUpAfterMs: number,
    isAnswer: (json: Answer) => boolean,
  ): Promise<Answer> {
    const { clock, reporter, signal } = this.runtime;
    const deadlineMs = clock.monotonicMs() + giveUpAfterMs;
    for (let failures = 0;; failures++) {
      const attempt = await this.#attempt(url, request, isAnswer);
      if ("answer" in attempt) return attempt.answer;
      signal.throwIfAborted();
      if (clock.monotonicMs() > deadlineMs) {
        throw new UserError(`Gave up on ${this.#description} after ${giveUpAfterMs / 1000} s: ${attempt.failure}.`);
      }
      reporter.retrying(new UnavailableError(this.#description, attempt.failure));
      await sleep(clock, attempt.retryAfterMs ?? backoffMs(failures, 100, 1000), signal);
      signal.throwIfAborted();
    }
  }

  async #attempt<Answer>(
    url: URL,
    request: RequestInit,
    isAnswer: (json: Answer) => boolean,
  ): Promise<Attempt<Answer>> {
    let response: Response;
    let text: string;
    try {
      const signal = AbortSignal.timeout(REQUEST_TIMEOUT_MS);
      response = await fetch(url, { ...request, signal, redirect: "manual" });
      text = await response.text();
    } catch (error) {
      const cause = fetchFailureOf(error);
      return { failure: /refused/i.test(cause) ? "nothing listens there (it comes with `start` or `ingest`)" : cause };
    }
    const { status } = response;
    if (isWorthRetrying(status)) {
      const retryAfterMs = retryAfterMsOf(response, this.runtime.clock.nowMs(), MAX_RETRY_AFTER_MS);
      return { failure: `it answers ${status}`, retryAfterMs };
    }
    const answer = parseAnswer(text);
    if (answer && isAnswer(answer as Answer)) return { answer: answer as Answer };
    const reason = answer?.error ?? "That is not how a Tidemark collector answers: check --url.";
    throw new RefusedError(status, `Cannot post to ${this.#description}, which answers ${status}. ${reason}`);
  }
}

function parseAnswer(text: string): { error?: string } | undefined {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}
