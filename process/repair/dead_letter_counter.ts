import type { DeadLetter } from "../formats/dead_letter.ts";
import type { DeadLetters } from "./dead_letters.ts";

const MAX_NEWEST = 20;
const MAX_KEPT_CHARS = 300;

/** Counts one source's dead letters. Asked again, it reads only the new ones, unless some have been resent or have expired. */
export class DeadLetterCounter {
  /** Oldest first, with the beginning of each original. */
  newest: DeadLetter[] = [];
  #counts = new Map<string, number>();
  #range = { start: -1, end: -1 };

  constructor(private readonly letters: DeadLetters) {}

  /** What the collector turned away counts for the source, in every pipeline. */
  countOf(pipeline: string, stage: string, name: string): number {
    const count = (key: string) => this.#counts.get(key) ?? 0;
    return stage === "source" ? count("ingest") + count(`${pipeline} process`) : count(`${pipeline} ${stage} ${name}`);
  }

  async update(): Promise<void> {
    const { start, end } = await this.letters.unsentRange();
    if (start !== this.#range.start || end < this.#range.end) {
      [this.newest, this.#counts, this.#range] = [[], new Map(), { start, end: start }];
    }
    for await (const { letters, readTo } of this.letters.pages({ start: this.#range.end, end })) {
      for (const { origin } of letters) {
        const name = origin.stage === "sink" ? ` ${origin.table}` : origin.stage === "step" ? ` ${origin.step}` : "";
        const key = origin.stage === "ingest" ? "ingest" : `${origin.pipeline} ${origin.stage}${name}`;
        this.#counts.set(key, (this.#counts.get(key) ?? 0) + 1);
      }
      const shortened = letters.slice(-MAX_NEWEST).map((letter) => ({
        ...letter,
        text: letter.text?.slice(0, MAX_KEPT_CHARS),
        base64: letter.base64?.slice(0, MAX_KEPT_CHARS),
      }));
      this.newest = [...this.newest, ...shortened].slice(-MAX_NEWEST);
      this.#range = { start, end: readTo };
    }
  }
}
