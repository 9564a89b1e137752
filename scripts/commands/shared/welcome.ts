import type { z } from "zod";
import { columnsOf, type Row } from "../../../process/api/columns.ts";
import type { SourceNode } from "../../../process/api/graph.ts";
import { checkSchema, Rejection } from "../../../process/decode/event.ts";
import { inputFieldsOf, inputShapeOf } from "../../../process/decode/input_fields.ts";
import type { Plan } from "../../../process/plan/plan.ts";
import type { Addresses } from "../../../runtime/stages/all_stages.ts";
import { formatTime } from "../../../support/time.ts";

const SAMPLE_HIT = { url: "/pricing", host: "example.com", referrer: "https://duckduckgo.com/", ip: "81.2.69.142" };

export function welcome(
  plans: readonly Plan[],
  { dashboard, collector, log, postgres, parquet }: Addresses,
  toTry: readonly string[],
): string {
  const pipelines = plans.map((plan) => plan.name).join(", ");
  const places = {
    Dashboard: dashboard,
    Collector: collector,
    Postgres: postgres,
    Parquet: parquet,
    Log: log,
    Pipelines: pipelines,
  };
  return [
    "Tidemark is running. Ctrl-C stops it.",
    "",
    ...Object.entries(places).filter(([, place]) => place).map(([name, place]) => `  ${name.padEnd(11)}${place}`),
    "",
    "Try it:",
    "",
    ...toTry.map((command) => `  ${command}`),
    "",
  ].join("\n");
}

export function firstSteps(plans: readonly Plan[], { collector, postgres }: Addresses, needsToken: boolean): string[] {
  const [source] = plans[0].sources;
  const [table] = plans.flatMap((plan) => plan.tables);
  const authorization = needsToken ? ' -H "Authorization: Bearer ${TIDEMARK_TOKEN%%,*}"' : "";
  const takesHits = source.name === "web_traffic" && !(checkSchema(source.node, SAMPLE_HIT) instanceof Rejection);
  const sample = JSON.stringify(takesHits ? SAMPLE_HIT : sampleEvent(source.node));
  return [
    `curl ${collector}/v1/events/${source.name}${authorization} -d '${sample}'`,
    ...postgres ? [`psql ${postgres} -c 'table ${table.name}'`] : [],
  ];
}

/** A guess from the fields' types. If the schema wants more, the collector's answer says what. */
function sampleEvent({ schema, timeField }: Pick<SourceNode, "schema"> & { timeField?: string }): object {
  const { def } = (schema as unknown as z.core.$ZodTypes)._zod;
  if (def.type === "union") return sampleEvent({ schema: def.options[0] as z.ZodType<Row>, timeField });
  const { shape } = inputShapeOf(schema)!;
  const given = (columnsOf(schema) ?? []).filter(({ isNullable }) => !isNullable).map(({ name }) => name);
  const samples = {
    text: "text",
    integer: 1,
    double: 1.5,
    decimal: 9.99,
    boolean: true,
    timestamp: formatTime(Date.now()),
    json: {},
  };
  const fields = inputFieldsOf({ schema, timeField })
    .filter(({ name, isRequired }) => isRequired || name === timeField || given.includes(name));
  return Object.fromEntries(fields.map(({ name, type }) => {
    const [allowed] = shape[name]._zod.values ?? [];
    return [name, inputShapeOf(shape[name]) ? sampleEvent({ schema: shape[name] }) : allowed ?? samples[type]];
  }));
}
