import { LRUCache } from "lru-cache";
import { messageOf } from "../../../support/errors.ts";
import { type Runtime, waitFor } from "../../../support/retry.ts";
import { Rejection } from "../event.ts";
import { FRAME_BYTES, schemaIdOf, type Unframer } from "../framing.ts";
import { avroReader } from "./avro_reader.ts";
import { protobufReader } from "./protobuf_reader.ts";
import type { Registered, RegistryClient } from "./registry_client.ts";

const MAX_CACHED_SCHEMAS = 1000;
const MAX_REFERENCES = 200;
/** An id that is unknown now may be given out later. */
const UNKNOWN_FOR_MS = 60_000;

type Reader = (event: Uint8Array) => Uint8Array | Rejection;

/** Reads each record with the schema that it was written with, so old and new versions can share a topic. */
export class RegistryUnframer implements Unframer {
  readonly #readers = new LRUCache<number, Reader>({ max: MAX_CACHED_SCHEMAS });

  constructor(private readonly registry: RegistryClient, private readonly runtime: Runtime) {}

  jsonOf(framed: Uint8Array): Uint8Array | Rejection | undefined {
    return this.#readers.get(schemaIdOf(framed))?.(framed.subarray(FRAME_BYTES));
  }

  load(framed: Uint8Array, signal: AbortSignal): Promise<void> {
    const id = schemaIdOf(framed);
    return waitFor({ ...this.runtime, signal }, async () => {
      const found = await this.registry.byId(id, signal);
      if (found) this.#readers.set(id, await this.#readerOf(id, found, signal));
      else this.#readers.set(id, refusing(`the schema registry has no schema ${id}`), { ttl: UNKNOWN_FOR_MS });
    });
  }

  async #readerOf(id: number, found: Registered, signal: AbortSignal): Promise<Reader> {
    if (found.schemaType === "JSON") return (event) => event;
    if (found.schemaType !== "AVRO" && found.schemaType !== "PROTOBUF") {
      return refusing(`its schema ${id} is ${found.schemaType}, and not Avro, Protobuf or JSON Schema`);
    }
    const schemas = await this.#withReferences(found, new Set(), signal);
    const isAvro = found.schemaType === "AVRO";
    try {
      return isAvro ? avroReader(schemas) : protobufReader(schemas);
    } catch (error) {
      return refusing(`its schema ${id} is not valid ${isAvro ? "Avro" : "Protobuf"}: ${messageOf(error)}`);
    }
  }

  /** Each schema comes after those that it refers to. */
  async #withReferences({ schema, references }: Registered, seen: Set<string>, signal: AbortSignal): Promise<string[]> {
    const earlier: string[] = [];
    for (const { subject, version } of references ?? []) {
      if (seen.has(`${version} ${subject}`) || seen.add(`${version} ${subject}`).size > MAX_REFERENCES) continue;
      const found = await this.registry.byVersion(subject, version, signal);
      if (found) earlier.push(...await this.#withReferences(found, seen, signal));
    }
    return [...earlier, schema];
  }
}

function refusing(reason: string): Reader {
  return () => new Rejection(reason);
}
