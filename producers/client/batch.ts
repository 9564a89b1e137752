import { fetchFailureOf, isWorthRetrying, retryAfterMsOf } from "../../support/http_failures.ts";

const REQUEST_TIMEOUT_MS = 10_000;
const MAX_BACKOFF_MS = 5000;
const MAX_RETRY_AFTER_MS = 30_000;
const TURN_CHECK_MS = 1000;
/** A batch that is this much overdue has been ended by its runtime. */
const GRACE_MS = 5000;

export interface BatchOptions {
  readonly url: URL;
  readonly token: string | undefined;
  readonly lingerMs: number;
  readonly retryForMs: number;
  onLost(count: number, cause: string): void;
  predecessorOf(batch: Batch): Batch | undefined;
}

type Attempt = { readonly refusedLines: ReadonlySet<number> } | {
  readonly failure: string;
  readonly retryInMs?: number;
};

/**
 * The events of one request. It sends itself, after the one before it. On Workers all I/O dies with the request that began
 * it, so no loop can serve all batches, and none may rely on its predecessor still being there.
 */
export class Batch {
  chars = 0;
  isOpen = true;
  /** The lines that were not stored, counting from 1. Undefined stands for all. */
  readonly settled: Promise<ReadonlySet<number> | undefined>;
  readonly #lines: string[] = [];
  #wake = () => {};
  #dueMs = Infinity;

  constructor(private readonly options: BatchOptions) {
    this.settled = this.#run().finally(() => this.#dueMs = -Infinity);
  }

  get size(): number {
    return this.#lines.length;
  }

  get isLive(): boolean {
    return Date.now() < this.#dueMs + GRACE_MS;
  }

  add(line: string): Promise<boolean> {
    const number = this.#lines.push(line);
    this.chars += line.length;
    return this.settled.then((refused) => refused?.has(number) === false);
  }

  /** It takes no more, and lingers no longer. */
  close(): void {
    if (this.isOpen) this.#wake();
    this.isOpen = false;
  }

  async #run(): Promise<ReadonlySet<number> | undefined> {
    const { lingerMs, retryForMs, predecessorOf, onLost } = this.options;
    await this.#wait(lingerMs);
    const giveUpAtMs = Date.now() + retryForMs;
    for (let earlier; (earlier = predecessorOf(this));) {
      const turn = this.#wait(TURN_CHECK_MS);
      earlier.settled.then(this.#wake);
      await turn;
    }
    this.isOpen = false;

    const key = crypto.randomUUID();
    for (let failures = 0;; failures++) {
      const attempt = await this.#post(key);
      if ("refusedLines" in attempt) return attempt.refusedLines;
      const waitMs = attempt.retryInMs ?? Math.min(100 * 2 ** failures, MAX_BACKOFF_MS) * (0.5 + Math.random() / 2);
      if (Date.now() + waitMs > giveUpAtMs) return void onLost(this.size, attempt.failure);
      await this.#wait(waitMs);
    }
  }

  #wait(delayMs: number): Promise<void> {
    this.#dueMs = Date.now() + delayMs;
    return new Promise((resolve) => {
      const timer = setTimeout(resolve, delayMs);
      this.#wake = () => (clearTimeout(timer), resolve());
    });
  }

  async #post(key: string): Promise<Attempt> {
    const { url, token, onLost } = this.options;
    this.#dueMs = Date.now() + REQUEST_TIMEOUT_MS;
    try {
      const response = await fetch(url, {
        method: "POST",
        body: this.#lines.join("\n"),
        headers: {
          "content-type": "application/x-ndjson",
          "idempotency-key": key,
          ...token ? { authorization: `Bearer ${token.trim()}` } : {},
        },
        redirect: "manual",
        signal: AbortSignal.timeout(REQUEST_TIMEOUT_MS),
      });
      const text = await response.text();
      const failure = `${url.origin} answers ${response.status}`;
      if (isWorthRetrying(response.status)) {
        return { failure, retryInMs: retryAfterMsOf(response, Date.now(), MAX_RETRY_AFTER_MS) };
      }
      const errors: { line: number; message: string }[] | undefined = text.startsWith('{"accepted"')
        ? JSON.parse(text).errors
        : undefined;
      if (!errors) return { failure, retryInMs: Infinity };
      if (errors.length > 0) onLost(errors.length, `it was rejected: ${errors.at(-1)!.message}`);
      return { refusedLines: new Set(errors.map(({ line }) => line)) };
    } catch (error) {
      // A runtime that refuses a header repeats it.
      return {
        failure: `${url.origin} cannot be reached: ${
          token && String(error).includes("Bearer") ? "the token is no header" : fetchFailureOf(error)
        }`,
      };
    }
  }
}
