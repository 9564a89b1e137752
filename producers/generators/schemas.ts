/** Schemas that fit made-up events, for a registry. Every field is optional, so that they fit the later events too. */
import { isObject } from "../../support/json.ts";

export function avroSchemaOf(samples: readonly unknown[], name: string): unknown {
  const [sample] = samples;
  if (Array.isArray(sample)) return { type: "array", items: avroSchemaOf(samples.flat(), `${name}_item`) };
  if (!isObject(sample)) return typeof sample === "number" ? "double" : typeof sample;
  const fields = fieldsIn(samples).map(([field, values]) => ({
    name: field,
    type: ["null", ...kindsIn(values).map((alike) => avroSchemaOf(alike, `${name}_${field}`))],
    default: null,
  }));
  return { type: "record", name, fields };
}

export function jsonSchemaOf(samples: readonly unknown[]): object {
  const [sample] = samples;
  if (Array.isArray(sample)) return { type: "array", items: jsonSchemaOf(samples.flat()) };
  if (!isObject(sample)) return { type: typeof sample };
  const properties = fieldsIn(samples)
    .map(([field, values]) => [field, { oneOf: [{ type: "null" }, ...kindsIn(values).map(jsonSchemaOf)] }]);
  return { type: "object", properties: Object.fromEntries(properties) };
}

/** In order of name, so that every run gives the same schema. */
function fieldsIn(samples: readonly unknown[]): [string, unknown[]][] {
  const fields = Map.groupBy(samples.flatMap((sample) => Object.entries(sample as object)), ([name]) => name);
  return [...fields.keys()].sort().map((name) => [name, fields.get(name)!.map(([, value]) => value)]);
}

function kindsIn(values: readonly unknown[]): unknown[][] {
  const kinds = Map.groupBy(values.filter((value) => value !== null && value !== undefined), (value) => typeof value);
  return [...kinds.keys()].sort().map((kind) => kinds.get(kind)!);
}
