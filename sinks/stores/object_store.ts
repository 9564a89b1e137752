/** Files that appear whole and never change. A key is a path with slashes. Trouble is an `UnavailableError`. */
export interface ObjectStore {
  /** For messages: "s3://rt-stream", or a folder. */
  readonly location: string;
  /** Returns false, and changes nothing, if the key exists. After a failure, it may have been stored. */
  putIfAbsent(key: string, bytes: Uint8Array<ArrayBuffer>, signal: AbortSignal): Promise<boolean>;
  get(key: string, signal: AbortSignal): Promise<Uint8Array<ArrayBuffer> | undefined>;
  sizeOf(key: string, signal: AbortSignal): Promise<number | undefined>;
  /** The names of the files directly in a folder, in no order. */
  list(folder: string, signal: AbortSignal): AsyncIterable<string>;
}
