import type { EncoderAnswer } from "../../sinks/parquet/encoder_thread.ts";
import type { EncodeFile } from "../../sinks/parquet/lake.ts";
import { MODULE_EXTENSION } from "../system/paths.ts";

/** Encodes Parquet on a thread of its own, so that a large file holds up no task. The thread starts at the first file. */
export class ParquetEncoder implements Disposable {
  #thread: Worker | undefined;
  /** The thread answers in order. */
  readonly #waiting: PromiseWithResolvers<Uint8Array<ArrayBuffer>>[] = [];

  readonly encode: EncodeFile = async (columns) => {
    const file = (await import("../../sinks/parquet/arrow_file.ts")).arrowFileOf(columns);
    const answer = Promise.withResolvers<Uint8Array<ArrayBuffer>>();
    this.#waiting.push(answer);
    (this.#thread ??= this.#start()).postMessage(file, [file.stream.buffer]);
    return await answer.promise;
  };

  [Symbol.dispose](): void {
    this.#end("its thread has been stopped");
  }

  /** The next file gets a new thread. */
  #end(reason: string): void {
    this.#thread?.terminate();
    this.#thread = undefined;
    for (const { reject } of this.#waiting.splice(0)) reject(new Error(`Cannot encode Parquet: ${reason}`));
  }

  #start(): Worker {
    const entry = new URL(`../../sinks/parquet/encoder_thread${MODULE_EXTENSION}`, import.meta.url);
    const thread = new Worker(entry, { type: "module" });
    thread.onmessage = ({ data }: MessageEvent<EncoderAnswer>) => {
      const { resolve, reject } = this.#waiting.shift()!;
      if ("bytes" in data) resolve(data.bytes);
      else reject(new Error(`Cannot encode Parquet: ${data.failure}`));
    };
    thread.onerror = (event) => {
      event.preventDefault();
      this.#end(event.message);
    };
    return thread;
  }
}
