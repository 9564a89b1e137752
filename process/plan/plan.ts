/** The stages of a pipeline and the names that they meet under. All of these names are stored. */
import type { WatchedTask } from "../../log/mod.ts";
import { type Column, findColumn, type Row } from "../api/columns.ts";
import {
  inputsOf,
  isStateless,
  type RowNode,
  type RowShape,
  type SourceNode,
  type StageNode,
  stagesOf,
  type StatelessNode,
  type StepNode,
  updatingStepOf,
  withAncestors,
} from "../api/graph.ts";
import type { LookupTable } from "../api/lookup_table.ts";
import { type Output, type Route, shapeOf, storedColumns } from "../api/output.ts";
import type { Page } from "../api/page.ts";
import { isPage, type Pipeline } from "../api/pipeline.ts";
import type { Target } from "../api/targets.ts";
import { caveatOf } from "../operators/updating/declare.ts";
import { keptMsOf } from "./retention.ts";

/** A stage has one task for each partition of its input. */
export interface StagePlan {
  readonly name: string;
  /** Unique in the log. It begins the ids of the stage's writers. */
  readonly id: string;
  readonly inputTopic: string;
  readonly stateTopic: string;
}

export interface SourcePlan extends StagePlan {
  readonly node: SourceNode;
  readonly lateTopic: string;
  readonly deadTopic: string;
}

export interface StepPlan extends StagePlan {
  readonly node: StepNode;
  /** The stages that write its input. */
  readonly upstream: readonly (SourcePlan | StepPlan)[];
  /** That of its first source. */
  readonly deadTopic: string;
  /** How long an updating step keeps a window after its end, for late events to correct. */
  readonly keptMs: number;
}

export interface OutputPlan {
  readonly name: string;
  readonly input: RowNode;
  readonly shape: RowShape;
}

export interface TablePlan extends OutputPlan, Pick<Target, "retentionMs" | "views"> {
  /** To the sink. From an aggregating step it is partitioned by key, as the step was at first. */
  readonly changesTopic: string;
  readonly deadTopic: string;
}

export interface TopicPlan extends OutputPlan {
  readonly columns: readonly Column[];
  readonly keyFields: readonly Column[];
}

/** Its name is its prefix. */
export interface ParquetPlan extends OutputPlan, StagePlan {
  readonly columns: readonly Column[];
}

export interface CustomSinkPlan extends OutputPlan, StagePlan {
  readonly write: NonNullable<Target["write"]>;
  readonly deadTopic: string;
}

export interface Plan {
  readonly name: string;
  /** Begins the name of every internal topic and group, and is the name that positions are published under. */
  readonly id: string;
  readonly catalogTopic: string;
  /** The name that the problems of its tasks are published under. */
  readonly problemsReader: string;
  readonly processGroup: string;
  readonly sinkGroup: string;
  readonly parquetGroup: string;
  readonly customSinkGroup: string;
  readonly sources: readonly SourcePlan[];
  readonly stateless: readonly StatelessNode[];
  readonly lookupTables: readonly LookupTable[];
  /** Each comes after those that it reads. */
  readonly steps: readonly StepPlan[];
  readonly tables: readonly TablePlan[];
  readonly topics: readonly TopicPlan[];
  readonly parquets: readonly ParquetPlan[];
  readonly customSinks: readonly CustomSinkPlan[];
  readonly page: Page | undefined;
  /** What its tables of current rows cannot promise. These are said when it starts. */
  readonly caveats: readonly string[];
}

export interface PlanOptions {
  /** Moves sources, by name, to other topics. The pipeline then has separate state. */
  readonly sourceTopics?: ReadonlyMap<string, string>;
  /** The values of the pipeline's own settings. Left out, each has its default. */
  readonly settings?: Row;
}

export function planOf(pipeline: Pipeline, { sourceTopics, settings = defaultsOf(pipeline) }: PlanOptions = {}): Plan {
  const parts = pipeline.outputsWith(settings);
  const routes = parts.filter((part): part is Output => !isPage(part)).flatMap((output) => output.routes);
  const nodes = withAncestors(routes.map(({ node }) => node));
  const topicOf = (node: SourceNode) => sourceTopics?.get(node.name) ?? node.topic;
  const sourceNodes = nodes.filter((node) => node.kind === "source");
  const moved = sourceNodes.filter((node) => topicOf(node) !== node.topic).map((node) => `.${topicOf(node)}`);
  const id = `tidemark-${pipeline.name}${moved.join("")}`;
  const stage = (name: string) => {
    return { name, id: `${id}-${name}`, inputTopic: `${id}-${name}-input`, stateTopic: `${id}-${name}-state` };
  };

  const sources = sourceNodes.map((node): SourcePlan => {
    const inputTopic = topicOf(node);
    return { ...stage(node.name), node, inputTopic, lateTopic: `${inputTopic}.late`, deadTopic: `${inputTopic}.dead` };
  });
  const stages = new Map<StageNode, SourcePlan | StepPlan>(sources.map((source) => [source.node, source]));
  const steps = nodes.filter((node): node is StepNode => node.kind !== "source" && !isStateless(node)).map(
    (node): StepPlan => {
      const upstream = [...new Set(inputsOf(node).flatMap(stagesOf))].map((input) => stages.get(input)!);
      const step = {
        ...stage(node.name),
        node,
        upstream,
        deadTopic: upstream[0].deadTopic,
        keptMs: keptMsOf(node, nodes, routes),
      };
      stages.set(node, step);
      return step;
    },
  );
  const outputsTo = <P>(kind: Target["kind"], plan: (output: OutputPlan, target: Target) => P) =>
    routes.filter(({ target }) => target.kind === kind)
      .map(({ node, target }) => plan({ name: target.name, input: node, shape: shapeOf(node) }, target));
  const showsCurrentRows = ({ node, target }: Route) =>
    target.kind === "table" &&
    (target.isUpdating || updatingStepOf(node) || (node.kind === "transform" && node.standsForInput));
  const writerOf = ({ input }: OutputPlan) => stages.get(stagesOf(input)[0])!;

  return {
    name: pipeline.name,
    id,
    catalogTopic: `${id}-catalog`,
    problemsReader: `${id}-problems`,
    processGroup: `${id}-process`,
    sinkGroup: `${id}-sink`,
    parquetGroup: `${id}-parquet`,
    customSinkGroup: `${id}-custom`,
    page: parts.find(isPage),
    caveats: routes.filter(showsCurrentRows).flatMap(({ node, target }) => caveatOf(target.name, node) ?? []),
    sources,
    stateless: nodes.filter(isStateless),
    lookupTables: [...new Set(nodes.flatMap((node) => node.kind === "transform" ? node.lookup?.table ?? [] : []))],
    steps,
    tables: outputsTo("table", (output, { retentionMs, views }): TablePlan => {
      const writer = writerOf(output);
      return {
        ...output,
        retentionMs,
        views,
        changesTopic: `${writer.id}-to-${output.name}`,
        deadTopic: writer.deadTopic,
      };
    }),
    topics: outputsTo("topic", (output, { key }): TopicPlan => ({
      ...output,
      columns: storedColumns(output.input),
      keyFields: key === undefined ? output.shape.keys : [findColumn(storedColumns(output.input), key, "key by")],
    })),
    parquets: outputsTo("parquet", (output): ParquetPlan => ({
      ...stage(`${output.name}-parquet`),
      ...output,
      columns: storedColumns(output.input),
    })),
    customSinks: outputsTo("custom", (output, { write }): CustomSinkPlan => ({
      ...stage(`${output.name}-sink`),
      ...output,
      write: write!,
      deadTopic: writerOf(output).deadTopic,
    })),
  };
}

function defaultsOf({ settings }: Pipeline): Row {
  return Object.fromEntries(Object.entries(settings).map(([name, schema]) => [name, schema.parse(undefined)]));
}

/** The topics that one task writes for another. */
export function internalInputsOf({ steps, parquets, customSinks, tables }: Plan): string[] {
  return [
    ...[...steps, ...parquets, ...customSinks].map(({ inputTopic }) => inputTopic),
    ...tables.map(({ changesTopic }) => changesTopic),
  ];
}

export function taskName(stage: string, partition: number): string {
  return `${stage}/${partition}`;
}

export function writerId(stage: StagePlan, partition: number): string {
  return `${stage.id}-${partition}`;
}

/** A task's problem is kept under its state topic, or for a table under the topic of its changes. */
export function watchedAs(description: string, plan: Plan, topic: string, partition: number): WatchedTask {
  return { description, reader: plan.problemsReader, topic, partition };
}
