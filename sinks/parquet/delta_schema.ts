/** A Delta table's schema and protocol (https://github.com/delta-io/delta/blob/master/PROTOCOL.md). */
import type { Column } from "../../process/api/columns.ts";
import { DECIMAL_PRECISION } from "../../process/formats/parquet_rows.ts";

const DELTA_TYPES = {
  text: "string",
  json: "string",
  integer: "long",
  double: "double",
  boolean: "boolean",
  timestamp: "timestamp",
};

const PARTITION_FIELDS = [fieldOf("date", "date"), fieldOf("hour", "integer")];

/** Those that ask nothing of a writer that only adds files, or ask it only where `obstacleIn` finds them used. */
const HARMLESS_FEATURES = [
  "appendOnly",
  "changeDataFeed",
  "checkConstraints",
  "columnMapping",
  "deletionVectors",
  "domainMetadata",
  "generatedColumns",
  "identityColumns",
  "invariants",
  "timestampNtz",
  "vacuumProtocolCheck",
];

export interface Protocol {
  readonly minReaderVersion: number;
  readonly minWriterVersion: number;
  readonly writerFeatures?: readonly string[] | null;
}

export interface MetaData {
  readonly id: string;
  readonly format: object;
  readonly schemaString: string;
  readonly partitionColumns: readonly string[];
  readonly configuration?: Readonly<Record<string, string>> | null;
  readonly createdTime?: number;
}

interface Field {
  readonly name: string;
  readonly type: unknown;
  readonly nullable: boolean;
  readonly metadata: object;
}

export const PROTOCOL: Protocol = { minReaderVersion: 1, minWriterVersion: 2 };

export function newMetaData(columns: readonly Column[], nowMs: number): MetaData {
  return {
    id: crypto.randomUUID(),
    format: { provider: "parquet", options: {} },
    schemaString: schemaStringOf([...columns.map(deltaField), ...PARTITION_FIELDS]),
    partitionColumns: PARTITION_FIELDS.map(({ name }) => name),
    configuration: {},
    createdTime: nowMs,
  };
}

/** Undefined if the table has all of these columns already. Old files read as null in a new one. */
export function withNewColumns(metaData: MetaData, columns: readonly Column[]): MetaData | undefined {
  const fields = fieldsOf(metaData);
  const added = columns.filter((column) => !fields.some(({ name }) => name === column.name)).map(deltaField);
  return added.length > 0 ? { ...metaData, schemaString: schemaStringOf([...fields, ...added]) } : undefined;
}

/** Why files with these columns cannot be added to the table, if they cannot. */
export function obstacleIn(protocol: Protocol, metaData: MetaData, columns: readonly Column[]): string | undefined {
  const feature = protocol.writerFeatures?.find((feature) => !HARMLESS_FEATURES.includes(feature));
  if (feature || protocol.minWriterVersion > 7) {
    return `it needs ${feature ?? "a later protocol"}, which Tidemark lacks`;
  }
  if (metaData.partitionColumns.join() !== "date,hour") return "it is not partitioned by date and hour";
  for (const [name, value] of Object.entries(metaData.configuration ?? {})) {
    if (name.startsWith("delta.constraints.") || (name === "delta.columnMapping.mode" && value !== "none")) {
      return `it has the property ${name}, which Tidemark cannot honour`;
    }
  }
  for (const field of fieldsOf(metaData)) {
    if (
      Object.keys(field.metadata ?? {}).some((key) => /^delta\.(invariants|generationExpression|identity)/.test(key))
    ) {
      return `its column ${field.name} has a rule that Tidemark cannot honour`;
    }
    if (metaData.partitionColumns.includes(field.name)) continue;
    const column = columns.find(({ name }) => name.toLowerCase() === field.name.toLowerCase());
    if (!field.nullable && (column?.isNullable ?? true)) return `its column ${field.name} cannot be null`;
    if (column && (column.name !== field.name || deltaField(column).type !== field.type)) {
      return `it has ${field.name} as ${JSON.stringify(field.type)}, and the pipeline ${column.name} as "${
        deltaField(column).type
      }"`;
    }
  }
}

function fieldsOf({ schemaString }: MetaData): Field[] {
  return JSON.parse(schemaString).fields;
}

function schemaStringOf(fields: readonly Field[]): string {
  return JSON.stringify({ type: "struct", fields });
}

function deltaField({ name, type, scale }: Column): Field {
  return fieldOf(name, type === "decimal" ? `decimal(${DECIMAL_PRECISION},${scale})` : DELTA_TYPES[type]);
}

/** Every column can be null, so that one can be added to the pipeline, or leave it. */
function fieldOf(name: string, type: string): Field {
  return { name, type, nullable: true, metadata: {} };
}
