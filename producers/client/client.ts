import { eventsUrlOf } from "../../support/events_url.ts";
import { Batch, type BatchOptions } from "./batch.ts";

const MAX_EVENTS_A_BATCH = 1000;
const MAX_CHARS_A_BATCH = 1024 * 1024;
/** An event may be 256 KiB, so a count alone is no bound. */
const MAX_QUEUED_CHARS = 16 * 1024 * 1024;
const REPORT_INTERVAL_MS = 10_000;

export interface ClientOptions {
  /** The collector's. */
  readonly url: string | URL;
  /** By default `web_traffic`. */
  readonly source?: string;
  readonly token?: string;
  /** How long an event waits for others to share its request. By default 1,000. */
  readonly lingerMs?: number;
  /** How long a request is tried again. By default 600,000. */
  readonly retryForMs?: number;
  /** Events past this many unsent ones are dropped. By default 50,000. */
  readonly maxQueuedEvents?: number;
  /** Told of events that were dropped or rejected, at most once in 10 s. By default `console.error`. */
  onError?(error: Error): void;
}

export interface Client {
  /** Queues an event. It never throws or rejects: the promise says whether the collector stored the event. */
  send(event: object): Promise<boolean>;
  /** Sends what is queued now, and resolves once that is stored or given up. */
  flush(): Promise<void>;
  /** Events that were not stored, so far. */
  readonly lost: number;
}

/** This does no I/O, so a Worker may call it at its top level. */
export function createClient(options: ClientOptions): Client {
  const { source = "web_traffic", token, lingerMs = 1000, retryForMs = 600_000, maxQueuedEvents = 50_000 } = options;
  /** Oldest first. */
  let batches: Batch[] = [];
  let lost = 0;
  let reportedAtMs = -Infinity;

  const onLost = (count: number, cause: string) => {
    lost += count;
    if (Date.now() - reportedAtMs < REPORT_INTERVAL_MS) return;
    reportedAtMs = Date.now();
    try {
      (options.onError ?? (({ message }) => console.error(message)))(
        new Error(`Tidemark has lost ${lost} of this client's events, the latest because ${cause}.`),
      );
    } catch {
      // Nothing here may fail the caller's request.
    }
  };
  const live = () => batches = batches.filter((batch) => batch.isLive);
  const batchOptions: BatchOptions = {
    url: eventsUrlOf(options.url, source),
    token,
    lingerMs,
    retryForMs,
    onLost,
    predecessorOf: (batch) => live()[batches.indexOf(batch) - 1],
  };

  const enqueue = (line: string): Promise<boolean> => {
    const [events, chars] = live().reduce(([events, chars], batch) => [events + batch.size, chars + batch.chars], [
      0,
      0,
    ]);
    if (events >= maxQueuedEvents || chars + line.length > MAX_QUEUED_CHARS) throw new Error("the queue is full");
    let batch = batches.at(-1);
    if (!batch?.isOpen) batches.push(batch = new Batch(batchOptions));
    const stored = batch.add(line);
    if (batch.size >= MAX_EVENTS_A_BATCH || batch.chars >= MAX_CHARS_A_BATCH) batch.close();
    return stored;
  };

  return {
    send(event) {
      try {
        const line = JSON.stringify(event, writingBigints);
        if (!line?.startsWith("{")) throw new Error("it is no object");
        return enqueue(line);
      } catch (error) {
        onLost(1, (error as Error)?.message);
        return Promise.resolve(false);
      }
    },
    async flush() {
      batches.at(-1)?.close();
      await Promise.all(live().map((batch) => batch.settled));
    },
    get lost() {
      return lost;
    },
  };
}

/** A bigint goes as a number where the runtime can write one in full, and else as its digits in text. */
function writingBigints(_: string, value: unknown): unknown {
  if (typeof value !== "bigint") return value;
  return (JSON as { rawJSON?(digits: string): unknown }).rawJSON?.(String(value)) ?? String(value);
}
