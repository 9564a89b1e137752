import { AwsV4Signer } from "aws4fetch";
import { UnavailableError, UserError } from "../../support/errors.ts";
import { fetchFailureOf } from "../../support/http_failures.ts";
import { toBytes, toText } from "../../support/text.ts";
import type { ObjectStore } from "./object_store.ts";

/** A request gets this long, and a second more for each of these bytes that it sends. */
const MIN_TIMEOUT_MS = 20_000;
const SLOWEST_BYTES_A_SECOND = 100_000;

export interface S3Options {
  /** Left out, it is AWS. */
  readonly endpoint?: string;
  readonly bucket: string;
  readonly region: string;
  readonly accessKeyId: string;
  readonly secretAccessKey: string;
  readonly sessionToken?: string;
}

interface S3Request {
  readonly method: "GET" | "HEAD" | "PUT";
  readonly key: string;
  readonly query?: Record<string, string>;
  readonly headers?: Record<string, string>;
  readonly body?: Uint8Array<ArrayBuffer>;
}

interface S3Answer {
  readonly status: number;
  readonly headers: Headers;
  readonly body: Uint8Array<ArrayBuffer>;
  /** S3's name for what went wrong, or the empty string. */
  readonly code: string;
}

/** With a slash at its end. AWS's certificate does not cover a bucket with a dot as a host name. */
export function bucketUrlOf({ endpoint, bucket, region }: Pick<S3Options, "endpoint" | "bucket" | "region">): string {
  if (endpoint) return `${endpoint.replace(/\/+$/, "")}/${bucket}/`;
  const host = `s3.${region}.amazonaws.com${region.startsWith("cn-") ? ".cn" : ""}`;
  return bucket.includes(".") ? `https://${host}/${bucket}/` : `https://${bucket}.${host}/`;
}

/** A bucket on AWS, MinIO or any other S3 that honours `If-None-Match: *`. It is created when missing. */
export class S3Store implements ObjectStore {
  readonly location: string;
  readonly #bucketUrl: string;
  readonly #signingKeys = new Map<string, ArrayBuffer>();
  #hasBeenLetIn = false;

  constructor(private readonly options: S3Options) {
    this.#bucketUrl = bucketUrlOf(options);
    this.location = `s3://${options.bucket} at ${new URL(this.#bucketUrl).host}`;
  }

  async putIfAbsent(key: string, body: Uint8Array<ArrayBuffer>, signal: AbortSignal): Promise<boolean> {
    const request: S3Request = { method: "PUT", key, body, headers: { "if-none-match": "*" } };
    let answer: S3Answer;
    try {
      answer = await this.#send(request, signal);
    } catch (error) {
      // A server may refuse an existing key without reading the body, and reset the connection over its own answer.
      if (await this.sizeOf(key, signal).catch(() => undefined) !== undefined) return false;
      throw error;
    }
    if (answer.code === "NoSuchBucket") {
      await this.#createBucket(signal);
      answer = await this.#send(request, signal);
    }
    // A 409 means that another write of the key is under way, which may yet fail. It is tried again like any trouble.
    return this.#expect(answer, 200, 412).status === 200;
  }

  async get(key: string, signal: AbortSignal): Promise<Uint8Array<ArrayBuffer> | undefined> {
    const { status, body } = this.#expect(await this.#send({ method: "GET", key }, signal), 200, 404);
    return status === 200 ? body : undefined;
  }

  async sizeOf(key: string, signal: AbortSignal): Promise<number | undefined> {
    const { status, headers } = this.#expect(await this.#send({ method: "HEAD", key }, signal), 200, 404);
    return status === 200 ? Number(headers.get("content-length")) : undefined;
  }

  async *list(folder: string, signal: AbortSignal): AsyncGenerator<string> {
    const query: Record<string, string> = { "list-type": "2", prefix: `${folder}/`, delimiter: "/" };
    do {
      const answer = await this.#send({ method: "GET", key: "", query }, signal);
      if (answer.code === "NoSuchBucket") return;
      const xml = toText(this.#expect(answer, 200).body);
      // Taking some other server's page for an empty folder would start a table over.
      if (!xml.includes("</ListBucketResult>")) throw this.#trouble("its answer is no S3 listing", "S3_ENDPOINT");
      yield* textsOf(xml, "Key").map((key) => key.slice(query.prefix.length)).filter(Boolean);
      query["continuation-token"] = textsOf(xml, "NextContinuationToken")[0];
    } while (query["continuation-token"]);
  }

  async #createBucket(signal: AbortSignal): Promise<void> {
    const { region } = this.options;
    // AWS wants every region named but its first, and R2 has only "auto".
    const body = region === "us-east-1" || region === "auto" ? undefined : toBytes(
      '<CreateBucketConfiguration xmlns="http://s3.amazonaws.com/doc/2006-03-01/">' +
        `<LocationConstraint>${region}</LocationConstraint></CreateBucketConfiguration>`,
    );
    const answer = await this.#send({ method: "PUT", key: "", body }, signal);
    if (!answer.code.startsWith("BucketAlready")) this.#expect(answer, 200);
  }

  async #send({ method, key, query, headers, body }: S3Request, signal: AbortSignal): Promise<S3Answer> {
    const url = new URL(key.split("/").map(encodeURIComponent).join("/"), this.#bucketUrl);
    url.search = Object.entries(query ?? {}).map((pair) => pair.map(encodeURIComponent).join("=")).join("&");
    const digest = new Uint8Array(await crypto.subtle.digest("SHA-256", body ?? new Uint8Array())).toHex();
    if (this.#signingKeys.size > 1) this.#signingKeys.clear();
    const signed = await new AwsV4Signer({
      ...this.options,
      service: "s3",
      method,
      url: url.href,
      headers: { ...headers, "x-amz-content-sha256": digest },
      cache: this.#signingKeys,
    }).sign();
    const timeout = AbortSignal.timeout(
      MIN_TIMEOUT_MS + Math.ceil((body?.length ?? 0) / SLOWEST_BYTES_A_SECOND * 1000),
    );
    try {
      const response = await fetch(signed.url, {
        method,
        // A proxy that compresses would otherwise hide a file's size.
        headers: [...signed.headers, ["accept-encoding", "identity"]],
        body,
        redirect: "manual",
        signal: AbortSignal.any([signal, timeout]),
      });
      const bytes = new Uint8Array(await response.arrayBuffer());
      const [code = ""] = response.ok ? [] : textsOf(toText(bytes), "Code");
      return { status: response.status, headers: response.headers, body: bytes, code };
    } catch (error) {
      signal.throwIfAborted();
      throw new UnavailableError(this.location, timeout.aborted ? "it did not answer in time" : fetchFailureOf(error));
    }
  }

  #expect(answer: S3Answer, ...statuses: number[]): S3Answer {
    const { status, code, body, headers } = answer;
    if (statuses.includes(status)) {
      this.#hasBeenLetIn = true;
      return answer;
    }
    const [message = ""] = textsOf(toText(body), "Message");
    const said = `it answered ${[status, code, message && `(${message.slice(0, 200)})`].filter(Boolean).join(" ")}`;
    // A proxy may answer 404 while the server behind it is down.
    if (status >= 500 || [404, 408, 409, 429].includes(status) || code === "RequestTimeout") {
      throw new UnavailableError(this.location, said);
    }
    const region = headers.get("x-amz-bucket-region");
    if (region && region !== this.options.region) throw this.#trouble(`the bucket is in ${region}`, "AWS_REGION");
    const isRefused = status === 401 || status === 403 || code.includes("Token");
    throw this.#trouble(said, isRefused ? "the access key, its secret and its rights" : "S3_ENDPOINT and S3_BUCKET");
  }

  /** At first it is a wrong setting. Later it is something at the other end, which must not stop the other sinks. */
  #trouble(cause: string, suspect: string): Error {
    return this.#hasBeenLetIn
      ? new UnavailableError(this.location, `${cause}. Check ${suspect}`)
      : new UserError(`Cannot use ${this.location}: ${cause}. Check ${suspect}.`);
  }
}

const ENTITIES: Record<string, string> = { amp: "&", lt: "<", gt: ">", quot: '"', apos: "'" };

/** S3's answers are flat enough that this needs no XML parser. */
function textsOf(xml: string, element: string): string[] {
  return [...xml.matchAll(new RegExp(`<${element}>([^<]*)</${element}>`, "g"))].map(([, text]) =>
    text.replace(
      /&(?:#(\d{1,3})|(\w+));/g,
      (whole, code, name) => code ? String.fromCharCode(code) : ENTITIES[name] ?? whole,
    )
  );
}
