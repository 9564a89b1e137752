import { z } from "zod";
import type { SourceNode } from "../process/api/graph.ts";
import { type InputField, inputFieldsOf, inputShapeOf, issuesWith, readingOf } from "../process/decode/input_fields.ts";
import { TIME_FORM } from "../support/time.ts";

const ref = (name: string) => ({ $ref: `#/components/schemas/${name}` });
const asJson = (description: string, schema: object) => ({ description, content: { "application/json": { schema } } });
const objectOf = (properties: Record<string, object>) => ({
  type: "object",
  required: Object.keys(properties),
  properties,
});
const [INTEGER, TEXT] = [{ type: "integer" }, { type: "string" }];

const SAMPLES = { string: "1", number: 1, object: {}, null: null };

const RESPONSES = {
  200: asJson("The accepted events are durably in the log, or none were sent.", ref("Answer")),
  400: asJson("Every event was bad, or the body was.", { anyOf: [ref("Answer"), ref("Refusal")] }),
  401: asJson("The token is missing or wrong.", ref("Refusal")),
  403: asJson("Pages of that origin may not post here.", ref("Refusal")),
  413: asJson("The body is over a limit.", ref("Refusal")),
  415: asJson("The Content-Encoding is unknown.", ref("Refusal")),
  429: asJson("The collector is full. Send it again after Retry-After.", ref("Refusal")),
  503: asJson("The log is down or behind. Send it again after Retry-After.", ref("Refusal")),
};

/** The collector's routes in OpenAPI 3.1. `x-tidemark` tells `send` how to read a file for a source. */
export function openApiOf(sources: readonly SourceNode[], needsToken: boolean): object {
  const health = (summary: string) => ({
    get: { summary, security: [], responses: { 200: { description: "It is." } } },
  });
  return {
    openapi: "3.1.0",
    info: { title: "Tidemark collector", version: "1" },
    security: needsToken ? [{ token: [] }] : [],
    paths: {
      ...Object.fromEntries(sources.map((source) => [`/v1/events/${source.name}`, { post: operationOf(source) }])),
      "/healthz": health("Whether the collector is running"),
      "/readyz": health("Whether it is able to store events"),
    },
    components: {
      securitySchemes: { token: { type: "http", scheme: "bearer" } },
      // Sources have names in lower case, so none is called as these two are.
      schemas: {
        ...Object.fromEntries(sources.map((source) => [source.name, eventSchemaOf(source)])),
        Answer: objectOf({
          accepted: INTEGER,
          rejected: INTEGER,
          errors: { type: "array", items: objectOf({ line: INTEGER, message: TEXT }) },
        }),
        Refusal: objectOf({ error: TEXT }),
      },
    },
  };
}

function operationOf(source: SourceNode): object {
  const event = ref(source.name);
  const list = { type: "array", items: event };
  const envelope = source.envelope?.reduceRight((inner: object, name) => objectOf({ [name]: inner }), list);
  return {
    operationId: `post_${source.name}`,
    summary: `Store events of ${source.name}`,
    parameters: [
      {
        name: "Idempotency-Key",
        in: "header",
        description: "A request that comes again with it, within an hour, counts once.",
        schema: TEXT,
      },
      { name: "Content-Encoding", in: "header", schema: { enum: ["gzip", "deflate", "zstd", "snappy"] } },
    ],
    requestBody: {
      required: true,
      content: {
        "application/json": { schema: envelope ? { anyOf: [event, list, envelope] } : { oneOf: [event, list] } },
        "application/x-ndjson": { schema: event },
      },
    },
    responses: RESPONSES,
    "x-tidemark": readingOf(source),
  };
}

function eventSchemaOf(source: SourceNode): object {
  const { shape } = inputShapeOf(source.schema)!;
  const fields = inputFieldsOf(source);
  return {
    type: "object",
    required: fields.filter(({ isRequired }) => isRequired).map(({ name }) => name),
    properties: Object.fromEntries(fields.map((field) => [field.name, fieldSchemaOf(field, shape[field.name])])),
  };
}

/** zod cannot see what a preprocessor takes, so that is found out by trying a value of each type. */
function fieldSchemaOf({ type }: InputField, schema: z.ZodType): object {
  const { $schema: _, ...derived } = z.toJSONSchema(schema, { io: "input", unrepresentable: "any" });
  const described = type === "timestamp"
    ? { type: ["string", "number"], description: `${TIME_FORM[0].toUpperCase()}${TIME_FORM.slice(1)}.` }
    : type === "decimal"
    ? { type: ["number", "string"] }
    // A schema that refers to itself would point at the wrong root here.
    : JSON.stringify(derived).includes('"$ref"')
    ? {}
    : derived;
  const asDescribed = z.fromJSONSchema(described as z.core.JSONSchema.JSONSchema);
  const isAlsoTaken = (sample: unknown) =>
    issuesWith(schema, sample).length === 0 && !asDescribed.safeParse(sample).success;
  const others = Object.entries(SAMPLES).filter(([, sample]) => isAlsoTaken(sample)).map(([type]) => ({ type }));
  return others.length === 0 ? described : { anyOf: [described, ...others] };
}
