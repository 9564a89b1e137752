import { GoneBackError, type Landing, type Log, nameOf, readMark } from "../../log/mod.ts";
import { type Progress, type ProgressLookup, readProgress } from "../formats/progress.ts";
import { internalInputsOf, type Plan } from "../plan/plan.ts";

/** Kafka takes 4,096 bytes for a whole note. */
const MAX_NOTE_CHARS = 3000;
const CHARS_A_LANDING = 36;

/**
 * Where a task's last write to each internal partition landed. A broker may lose such a write before its reader has
 * committed it, and then only the writer can tell.
 */
export class UnreadOutput {
  /** By partition, the latest last. */
  readonly #landings = new Map<string, Landing>();
  readonly #writtenSinceCheck = new Set<string>();
  readonly #internalTopics: ReadonlySet<string>;

  constructor(private readonly log: Log, private readonly plan: Plan, published: Progress["written"] = {}) {
    this.#internalTopics = new Set(internalInputsOf(plan));
    this.add(
      Object.entries(published).flatMap(([topic, landings]) =>
        landings.map(([partition, offset, timeMs]) => ({ topic, partition, offset, timeMs }))
      ),
    );
    this.#writtenSinceCheck.clear();
  }

  add(landings: readonly Landing[]): void {
    for (const landing of landings.filter(({ topic }) => this.#internalTopics.has(topic))) {
      const name = nameOf(landing);
      if (landing.offset <= (this.#landings.get(name)?.offset ?? -1)) throw new GoneBackError(landing);
      this.#landings.delete(name);
      this.#landings.set(name, landing);
      this.#writtenSinceCheck.add(name);
    }
  }

  /** As many of the latest landings as a note has room for. */
  toPublish(): Progress["written"] {
    const written: Record<string, [number, number, number][]> = {};
    let chars = 0;
    for (const { topic, partition, offset, timeMs } of [...this.#landings.values()].reverse()) {
      chars += CHARS_A_LANDING + (Object.hasOwn(written, topic) ? 0 : topic.length + 6);
      if (chars > MAX_NOTE_CHARS) break;
      (written[topic] ??= []).push([partition, offset, timeMs]);
    }
    return chars > 0 ? written : undefined;
  }

  /**
   * Forgets what has been read, and takes out what has been lost. A partition that was written since the last call is
   * passed over, as a broker refuses a write that does not follow the writer's last.
   */
  async takeLost(signal: AbortSignal, knownProgressOf?: ProgressLookup): Promise<Landing[]> {
    const idle = [...this.#landings].filter(([name]) => !this.#writtenSinceCheck.has(name));
    this.#writtenSinceCheck.clear();
    if (idle.length === 0) return [];
    const progressOf = knownProgressOf ?? await readProgress(this.log, this.plan);
    const lost: Landing[] = [];
    await Promise.all(idle.map(async ([name, landing]) => {
      // A reader may also have passed that offset after a loss, by way of newer records.
      const isRead = (progressOf(landing)?.offset ?? 0) > landing.offset;
      const isLost = !await this.#isThere(landing, signal);
      if (isRead || isLost) this.#landings.delete(name);
      if (isLost) lost.push(landing);
    }));
    return lost;
  }

  async #isThere(landing: Landing, signal: AbortSignal): Promise<boolean> {
    const { offset, timeMs } = landing;
    if (offset >= await this.log.offsetOf(landing, "stable")) return offset < await this.log.offsetOf(landing, "end");
    return ((await readMark(this.log, landing, offset + 1, signal))?.timeMs ?? timeMs) === timeMs;
  }
}
