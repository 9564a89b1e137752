/** The part of Confluent's Schema Registry API that is needed: schemas by id and by version, and adding one. */
import { z } from "zod";
import { messageOf, UnavailableError, UserError } from "../../../support/errors.ts";
import { toBytes } from "../../../support/text.ts";

const TIMEOUT_MS = 10_000;
const MEDIA_TYPE = "application/vnd.schemaregistry.v1+json";
/** The registry's own codes for a subject, a version and a schema that it does not have. A bare 404 is a wrong URL. */
const NOT_FOUND = [40401, 40402, 40403];

const Registered = z.object({
  schema: z.string(),
  schemaType: z.string().nullish().transform((type) => type ?? "AVRO"),
  references: z.array(z.object({ subject: z.string(), version: z.int() })).nullish(),
});
export type Registered = z.output<typeof Registered>;

/** Each failure that says nothing about a schema is an `UnavailableError`, a refused login too. */
export class RegistryClient {
  readonly #baseUrl: string;
  readonly #headers: Record<string, string> = { accept: `${MEDIA_TYPE}, application/json`, "content-type": MEDIA_TYPE };

  constructor(url: string) {
    const { origin, pathname, username, password } = new URL(url);
    this.#baseUrl = origin + pathname.replace(/\/+$/, "");
    const login = [username, password].map(decodeURIComponent).join(":");
    if (username) this.#headers.authorization = `Basic ${toBytes(login).toBase64()}`;
  }

  byId(id: number, signal: AbortSignal): Promise<Registered | undefined> {
    return this.#ask(`/schemas/ids/${id}`, Registered, signal);
  }

  byVersion(subject: string, version: number, signal: AbortSignal): Promise<Registered | undefined> {
    return this.#ask(`/subjects/${encodeURIComponent(subject)}/versions/${version}?deleted=true`, Registered, signal);
  }

  /** Returns its id, which is the old one if the registry has it already. */
  async register(subject: string, schemaType: string, schema: object, signal: AbortSignal): Promise<number> {
    const [path, body] = [`/subjects/${encodeURIComponent(subject)}/versions`, {
      schemaType,
      schema: JSON.stringify(schema),
    }];
    return (await this.#ask(path, z.object({ id: z.int() }), signal, JSON.stringify(body)))!.id;
  }

  async #ask<T>(path: string, answer: z.ZodType<T>, stop: AbortSignal, body?: string): Promise<T | undefined> {
    const service = `the schema registry at ${this.#baseUrl}`;
    const signal = AbortSignal.any([stop, AbortSignal.timeout(TIMEOUT_MS)]);
    const response = await fetch(this.#baseUrl + path, {
      method: body ? "POST" : "GET",
      headers: this.#headers,
      body,
      signal,
    })
      .catch((error: Error) => {
        throw new UnavailableError(service, messageOf(error.cause ?? error));
      });
    const json = await response.json().catch(() => undefined);
    const { data } = answer.safeParse(json);
    if (response.ok && data) return data;
    if (!body && NOT_FOUND.includes(json?.error_code)) return undefined;
    const reason = `it answered ${response.status}, ${
      String(json?.message ?? "and not as a registry does").slice(0, 300)
    }`;
    if (body && [409, 422].includes(response.status)) {
      throw new UserError(`Cannot add a schema to ${service}: ${reason}`);
    }
    throw new UnavailableError(service, reason);
  }
}
