import type { z } from "zod";
import { quote, UserError } from "../../support/errors.ts";
import { checkDistinct, checkName } from "./checks.ts";
import type { Row } from "./columns.ts";
import { withAncestors } from "./graph.ts";
import type { Output } from "./output.ts";

/** A schema for each setting, by the name of its variable. It gets the text, or undefined if there is none. */
export type SettingSchemas = Readonly<Record<string, z.ZodType>>;

/** Sources, steps and outputs, as a value. A module that exports one by default can be given to `--pipelines`. */
export interface Pipeline {
  readonly name: string;
  /** @internal */
  readonly settings: SettingSchemas;
  /** @internal */
  outputsWith(settings: Row): readonly Output[];
}

/** Declares a pipeline by its outputs. This does no I/O. Its state and internal topics are stored under `name`. */
export function pipeline(name: string, outputs: readonly Output[]): Pipeline;
/** Declares a pipeline with settings of its own, which come from the environment or `.env` when it is loaded. */
export function pipeline<Schemas extends SettingSchemas>(
  name: string,
  settings: Schemas,
  declare: (settings: { readonly [Name in keyof Schemas]: z.output<Schemas[Name]> }) => readonly Output[],
): Pipeline;
export function pipeline(
  name: string,
  given: readonly Output[] | SettingSchemas,
  declare?: (settings: Row) => readonly Output[],
): Pipeline {
  checkName("a pipeline", name);
  if (!declare) {
    const outputs = checked(name, given as readonly Output[]);
    return { name, settings: {}, outputsWith: () => outputs };
  }
  const unfit = Object.keys(given).find((setting) => !/^[A-Z][A-Z0-9_]*$/.test(setting));
  if (unfit !== undefined) {
    throw new UserError(`Cannot name a setting ${quote(unfit)}: expected capital letters, digits and underscores.`);
  }
  return { name, settings: given as SettingSchemas, outputsWith: (settings) => checked(name, declare(settings)) };
}

function checked(name: string, outputs: readonly Output[]): readonly Output[] {
  if (!Array.isArray(outputs) || outputs.length === 0 || outputs.some((output) => !output?.targets?.length)) {
    throw new UserError(`Cannot declare the pipeline ${name}: it needs outputs, each of which ends in .to(…).`);
  }
  const nodes = withAncestors(outputs.map(({ node }) => node));
  const targets = outputs.flatMap((output: Output) => output.targets);
  const namesOf = (kind: string) => targets.filter((target) => target.kind === kind).map((target) => target.name);
  const sourceTopics = nodes.flatMap((node) => node.kind === "source" ? node.topic : []);
  const views = targets.flatMap((target) => Object.keys(target.views ?? {}));

  checkDistinct(
    `a second source or step of ${name}`,
    nodes.flatMap((node) => node.kind === "transform" ? [] : node.name),
  );
  checkDistinct(`a second table of ${name}`, [...namesOf("table"), ...views]);
  checkDistinct(`a second topic of ${name}`, [...sourceTopics, ...namesOf("topic")]);
  checkDistinct(`a second Parquet prefix of ${name}`, namesOf("parquet"));
  return outputs;
}
