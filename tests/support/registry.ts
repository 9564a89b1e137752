/** A stand-in for Confluent's Schema Registry, after its API reference: enough for its own serializers and for Tidemark. */
import { Hono } from "hono";

export function serveRegistry({ login } = {}) {
  const schemas = [];
  const versions = new Map();
  const registry = { answer: undefined, requests: 0, schemas };
  const failure = (error_code, message) =>
    Response.json({ error_code, message }, { status: Number(String(error_code).slice(0, 3)) });
  // The type is left out for Avro.
  const entryOf = ({ schema, schemaType = "AVRO", references = [] }) => ({
    schema,
    ...schemaType === "AVRO" ? {} : { schemaType },
    ...references.length > 0 ? { references } : {},
  });
  const idOf = (entry) => 1 + schemas.findIndex((other) => JSON.stringify(other) === JSON.stringify(entry));
  const described = (subject, id) => ({
    subject,
    id,
    version: versions.get(subject).indexOf(id) + 1,
    ...schemas[id - 1],
  });

  const app = new Hono()
    .use((context, next) => {
      registry.requests++;
      const isLetIn = !login || context.req.header("authorization") === `Basic ${btoa(login)}`;
      return registry.answer?.() ?? (isLetIn ? next() : failure(401, "Unauthorized"));
    })
    .get("/schemas/ids/:id", ({ req }) => {
      const found = schemas[req.param("id") - 1];
      return found ? Response.json(found) : failure(40403, "Schema not found");
    })
    .get("/subjects/:subject/versions/:version", ({ req }) => {
      const { subject, version } = req.param();
      const id = versions.get(subject)?.at(version === "latest" ? -1 : version - 1);
      return id ? Response.json(described(subject, id)) : failure(40402, "Version not found");
    })
    .post("/subjects/:subject/versions", async ({ req }) => {
      const [subject, entry] = [req.param("subject"), entryOf(await req.json())];
      const id = idOf(entry) || schemas.push(entry);
      versions.set(subject, [...new Set([...versions.get(subject) ?? [], id])]);
      return Response.json(described(subject, id));
    })
    .notFound(() => failure(404, "HTTP 404 Not Found"));
  const server = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, app.fetch);
  return Object.assign(registry, {
    url: `http://127.0.0.1:${server.addr.port}`,
    [Symbol.asyncDispose]: () => server.shutdown(),
  });
}
