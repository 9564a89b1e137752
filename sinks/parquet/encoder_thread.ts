/** The entry of the thread that encodes Parquet. It answers each request in turn. */
import { messageOf } from "../../support/errors.ts";
import { type ArrowFile, writeFile } from "./parquet_writer.ts";

export type EncoderAnswer = { readonly bytes: Uint8Array<ArrayBuffer> } | { readonly failure: string };

const scope = self as unknown as {
  postMessage(answer: EncoderAnswer, transfer: ArrayBuffer[]): void;
  onmessage(event: MessageEvent<ArrowFile>): void;
};

scope.onmessage = ({ data }) => {
  try {
    const bytes = writeFile(data);
    scope.postMessage({ bytes }, [bytes.buffer]);
  } catch (error) {
    scope.postMessage({ failure: messageOf(error) }, []);
  }
};
