import { UserError } from "../../support/errors.ts";
import { checkDistinct, checkName } from "./checks.ts";
import { pathTo, type SourceNode } from "./graph.ts";
import type { LookupTable } from "./lookup_table.ts";
import type { Output } from "./results.ts";

/** Sources, steps and outputs, as a value. A module that exports one by default can be given to `--pipelines`. */
export interface Pipeline {
  readonly name: string;
  /** @internal */
  readonly sources: readonly SourceNode[];
  /** @internal */
  readonly lookupTables: readonly LookupTable[];
  /** @internal One for each step. */
  readonly outputs: readonly Output[];
}

/** Declares a pipeline by its outputs. This does no I/O. Its state and internal topics are stored under `name`. */
export function pipeline(name: string, declared: readonly Output[]): Pipeline {
  checkName("a pipeline", name);
  if (declared.length === 0 || declared.some((output) => !output?.targets?.length)) {
    throw new UserError(`Cannot declare the pipeline ${name}: it needs outputs, each of which ends in .to(…).`);
  }
  const outputs = [...Map.groupBy(declared, (output) => output.node)]
    .map(([node, group]) => ({ node, targets: group.flatMap((output) => output.targets) }));
  const sources = [...new Set(outputs.map(({ node }) => pathTo(node.input)[0]))];
  const transforms = outputs.flatMap(({ node }) => pathTo(node.input).filter((step) => step.kind === "transform"));
  const lookupTables = [...new Set(transforms.flatMap((transform) => transform.table ?? []))];
  const targets = outputs.flatMap((output) => output.targets);
  const namesOf = (kind: string) => targets.filter((target) => target.kind === kind).map((target) => target.name);

  const stageNames = [...sources, ...outputs.map(({ node }) => node)].map((stage) => stage.name);
  checkDistinct(`a second source or step of ${name}`, stageNames);
  checkDistinct(`a second table of ${name}`, namesOf("table"));
  checkDistinct(`a second topic of ${name}`, [...sources.map((source) => source.topic), ...namesOf("topic")]);
  return { name, sources, lookupTables, outputs };
}
