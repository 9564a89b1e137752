import { UserError } from "../support/errors.ts";

/** Checks that an engine gives each right result once, and no other. */
export class RightResults {
  readonly #missing: Set<string>;

  constructor(private readonly subject: string, private readonly lines: ReadonlySet<string>) {
    this.#missing = new Set(lines);
  }

  tickOff(line: string): void {
    if (this.#missing.delete(line)) return;
    throw new UserError(`${this.subject} has a ${this.lines.has(line) ? "repeated" : "wrong"} result: ${line}`);
  }

  get shareSeen(): number {
    return 1 - this.#missing.size / this.lines.size;
  }

  checkNoneIsMissing(): void {
    const [example] = this.#missing;
    if (example === undefined) return;
    throw new UserError(
      `${this.subject} lacks ${this.#missing.size} of ${this.lines.size} results, such as ${example}`,
    );
  }
}
