/** The stages of a pipeline and the names that they meet under. All of these names are stored. */
import { pathTo, type SourceNode, type StepNode } from "../declare/graph.ts";
import type { LookupTable } from "../declare/lookup_table.ts";
import type { Pipeline } from "../declare/pipeline.ts";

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
  readonly source: SourcePlan;
  readonly tables: readonly TablePlan[];
  readonly resultTopics: readonly string[];
}

export interface TablePlan {
  readonly name: string;
  readonly node: StepNode;
  /** From the step to the sink, partition for partition. */
  readonly changesTopic: string;
  readonly deadTopic: string;
}

export interface Plan {
  readonly name: string;
  /** Begins the name of every internal topic and group, and is the name that positions are published under. */
  readonly id: string;
  readonly catalogTopic: string;
  readonly processGroup: string;
  readonly sinkGroup: string;
  readonly sources: readonly SourcePlan[];
  readonly lookupTables: readonly LookupTable[];
  readonly steps: readonly StepPlan[];
  readonly tables: readonly TablePlan[];
}

/** `sourceTopics` moves sources, by name, to other topics. The pipeline then has separate state. */
export function planOf(pipeline: Pipeline, sourceTopics: ReadonlyMap<string, string> = new Map()): Plan {
  const topicOf = (node: SourceNode) => sourceTopics.get(node.name) ?? node.topic;
  const moved = pipeline.sources.filter((node) => topicOf(node) !== node.topic).map((node) => `.${topicOf(node)}`);
  const id = `tidemark-${pipeline.name}${moved.join("")}`;
  const stage = (name: string) => ({ name, id: `${id}-${name}`, stateTopic: `${id}-${name}-state` });

  const sources = pipeline.sources.map((node): SourcePlan => {
    const inputTopic = topicOf(node);
    return { ...stage(node.name), node, inputTopic, lateTopic: `${inputTopic}.late`, deadTopic: `${inputTopic}.dead` };
  });
  const steps = pipeline.outputs.map(({ node, targets }): StepPlan => {
    const source = sources.find((source) => source.node === pathTo(node.input)[0])!;
    const namesOf = (kind: string) => targets.filter((target) => target.kind === kind).map((target) => target.name);
    const tables = namesOf("table").map((name) => ({
      name,
      node,
      changesTopic: `${id}-${node.name}-to-${name}`,
      deadTopic: source.deadTopic,
    }));
    const inputTopic = `${id}-${node.name}-input`;
    return { ...stage(node.name), node, source, inputTopic, tables, resultTopics: namesOf("topic") };
  });
  return {
    name: pipeline.name,
    id,
    catalogTopic: `${id}-catalog`,
    processGroup: `${id}-process`,
    sinkGroup: `${id}-sink`,
    sources,
    lookupTables: pipeline.lookupTables,
    steps,
    tables: steps.flatMap((step) => step.tables),
  };
}

export function taskName(stage: string, partition: number): string {
  return `${stage}/${partition}`;
}

export function writerId(stage: StagePlan, partition: number): string {
  return `${stage.id}-${partition}`;
}
