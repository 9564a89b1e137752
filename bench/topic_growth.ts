import type { Broker } from "./broker.ts";
import { sumOf } from "./usage.ts";

const LOOK_INTERVAL_MS = 500;

/** Counts the bytes written to some topics from now on. They may be trimmed, so each file keeps its last seen size. */
export class TopicGrowth implements Disposable {
  readonly #sizesBytes = new Map<string, number>();
  readonly #timer = setInterval(() => this.#look(), LOOK_INTERVAL_MS);
  readonly #bytesBefore: number;

  constructor(private readonly broker: Broker, private readonly isWanted: (topic: string) => boolean) {
    this.#bytesBefore = this.#look();
  }

  get bytes(): number {
    return this.#look() - this.#bytesBefore;
  }

  #look(): number {
    for (const [path, sizeBytes] of this.broker.segmentsOf(this.isWanted)) {
      this.#sizesBytes.set(path, Math.max(sizeBytes, this.#sizesBytes.get(path) ?? 0));
    }
    return sumOf(this.#sizesBytes.values(), (sizeBytes) => sizeBytes);
  }

  [Symbol.dispose](): void {
    clearInterval(this.#timer);
  }
}

export function isInternalTopic(topic: string): boolean {
  return topic.startsWith("tidemark-");
}
