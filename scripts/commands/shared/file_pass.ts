// @ts-types="@types/cli-progress"
import { SingleBar } from "cli-progress";
import type { InputRecord } from "../../../ingest/formats/record.ts";
import type { SendProgress } from "../../../producers/sender.ts";
import { type InputFile, placeOf, sayUnusedRenames } from "../../../runtime/files/input_file.ts";
import { printable, say } from "../../../runtime/system/terminal.ts";
import { UserError } from "../../../support/errors.ts";
import { counted } from "../../../support/text.ts";

const MAX_REJECTIONS_SHOWN = 20;

/** One pass of `send` or `batch` over some files: the progress bar, the rejected lines and the closing count. */
export class FilePass implements SendProgress, Disposable {
  readonly #bar: SingleBar | undefined;
  /** Held back while the bar is drawn. */
  readonly #complaints: string[] = [];
  /** For each file of which nothing could be used, why. */
  readonly #failures: string[] = [];
  /** The first in the file that is being read. */
  #stepFailure: string | undefined;
  #fileName = "";
  #accepted = 0;
  #rejected = 0;
  #settledAt: string | undefined;

  constructor(private readonly files: readonly InputFile[]) {
    if (!Deno.stderr.isTerminal()) return;
    const totalBytes = files.reduce((sum, file) => sum + file.sizeBytes, 0);
    const format = totalBytes > 0 ? "{bar} {percentage}%  {events} events" : "{events} events";
    this.#bar = new SingleBar({
      format,
      barCompleteChar: "█",
      barIncompleteChar: "░",
      clearOnComplete: true,
      linewrap: true,
    });
    this.#bar.start(totalBytes > 0 ? totalBytes : Infinity, 0, { events: 0 });
  }

  /** Where the last record that was answered for stands, if there is one. */
  get settledAt(): string | undefined {
    return this.#settledAt;
  }

  async *read(file: InputFile, signal?: AbortSignal): AsyncGenerator<InputRecord[]> {
    this.#fileName = file.name;
    this.#stepFailure = undefined;
    const [acceptedBefore, rejectedBefore] = [this.#accepted, this.#rejected];
    yield* file.read(signal, (count) => this.#bar?.increment(count));
    if (this.#accepted === acceptedBefore && (this.#rejected > rejectedBefore || file.hasOnlyUnknownHeader)) {
      this.#failures.push(
        this.#stepFailure === undefined
          ? `No usable event in ${file.name}. ${file.diagnosis}`
          : printable(`The pipeline failed on every event that was read from ${file.name}: ${this.#stepFailure}`),
      );
    }
  }

  accept(count: number): void {
    this.#accepted += count;
    this.#bar?.update({ events: this.#accepted.toLocaleString("en-US") });
  }

  reject(record: InputRecord, reason: string): void {
    if (++this.#rejected > MAX_REJECTIONS_SHOWN) return;
    const complaint = printable(`${placeOf(this.#fileName, record)}: ${reason}`);
    if (this.#bar) this.#complaints.push(complaint);
    else say(complaint);
  }

  /** Notes that an event was read well, and then failed in a step. So the file's format is not to blame. */
  noteStepFailure(reason: string): void {
    this.#stepFailure ??= reason;
  }

  settle(record: InputRecord): void {
    this.#settledAt = placeOf(this.#fileName, record);
  }

  /** Throws if there was a file of which nothing could be used. */
  checkUnderstood(): void {
    if (this.#failures.length > 0) throw new UserError(this.#failures.join("\n"));
  }

  /** Ends the bar, and says how it went. */
  [Symbol.dispose](): void {
    this.#bar?.stop();
    for (const complaint of this.#complaints) say(complaint);
    for (const { name, untimedCount } of this.files.filter((file) => file.untimedCount > 0)) {
      say(
        `${name}: ${
          counted(untimedCount, "event")
        } had no time, and got that of now. --rename OLD=NEW names the field that has it.`,
      );
    }
    if (this.#accepted + this.#rejected > 0) sayUnusedRenames(this.files);
    if (this.#rejected > MAX_REJECTIONS_SHOWN) {
      say(`… and ${counted(this.#rejected - MAX_REJECTIONS_SHOWN, "more rejection")}`);
    }
    say(`${this.#accepted} accepted, ${this.#rejected} rejected`);
  }
}
