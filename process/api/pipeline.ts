import type { z } from "zod";
import { quote, UserError } from "../../support/errors.ts";
import { checkTakesUpdates } from "../operators/updating/declare.ts";
import { checkDistinct, checkName } from "./checks.ts";
import type { Row } from "./columns.ts";
import { isStateless, withAncestors } from "./graph.ts";
import type { Output } from "./output.ts";
import { type Page, tablesIn } from "./page.ts";

/** A schema for each setting, by the name of its variable. It gets the text, or undefined if there is none. */
export type SettingSchemas = Readonly<Record<string, z.ZodType>>;

/** Outputs, and at most one page of the dashboard. */
export type Parts = readonly (Output | Page)[];

/** Sources, steps and outputs, as a value. A module that exports one by default can be given to `--pipelines`. */
export interface Pipeline {
  readonly name: string;
  /** @internal */
  readonly settings: SettingSchemas;
  /** @internal */
  outputsWith(settings: Row): Parts;
  /** The same pipeline with further outputs. It keeps its name, and so its state. A page among them replaces its own. */
  extend(outputs: Parts): Pipeline;
}

/** Declares a pipeline by its outputs. This does no I/O. Its state and internal topics are stored under `name`. */
export function pipeline(name: string, outputs: Parts): Pipeline;
/** Declares a pipeline with settings of its own, which come from the environment or `.env` when it is loaded. */
export function pipeline<Schemas extends SettingSchemas>(
  name: string,
  settings: Schemas,
  declare: (settings: { readonly [Name in keyof Schemas]: z.output<Schemas[Name]> }) => Parts,
): Pipeline;
export function pipeline(
  name: string,
  given: Parts | SettingSchemas,
  declare?: (settings: Row) => Parts,
): Pipeline {
  checkName("a pipeline", name);
  if (!declare) {
    const outputs = checked(name, given as Parts);
    return pipelineOf(name, {}, () => outputs);
  }
  const unfit = Object.keys(given).find((setting) => !/^[A-Z][A-Z0-9_]*$/.test(setting));
  if (unfit !== undefined) {
    throw new UserError(`Cannot name a setting ${quote(unfit)}: expected capital letters, digits and underscores.`);
  }
  return pipelineOf(name, given as SettingSchemas, (settings) => checked(name, declare(settings)));
}

function pipelineOf(name: string, settings: SettingSchemas, outputsWith: Pipeline["outputsWith"]): Pipeline {
  const extend = (further: Parts) => {
    if (!Array.isArray(further)) {
      throw new UserError(`Cannot extend ${name} with ${quote(further)}: expected a list of outputs.`);
    }
    const isKept = (part: Output | Page) => !isPage(part) || !further.some(isPage);
    return pipelineOf(name, settings, (values) => checked(name, [...outputsWith(values).filter(isKept), ...further]));
  };
  return { name, settings, outputsWith, extend };
}

export function isPage(part: Output | Page): part is Page {
  return (part as Page | undefined)?.isPage === true;
}

function checked(name: string, parts: Parts): Parts {
  const outputs: Output[] = Array.isArray(parts) ? parts.filter((part) => !isPage(part)) : [];
  if (outputs.length === 0 || outputs.some((output) => !output?.routes?.length)) {
    throw new UserError(`Cannot declare the pipeline ${name}: it needs outputs, each of which ends in .to(…).`);
  }
  const routes = outputs.flatMap((output) => output.routes);
  const nodes = withAncestors(routes.map(({ node }) => node));
  nodes.forEach(checkTakesUpdates);
  const targets = routes.map(({ target }) => target);
  const namesOf = (kind: string) => targets.filter((target) => target.kind === kind).map((target) => target.name);
  const sourceTopics = nodes.flatMap((node) => node.kind === "source" ? node.topic : []);
  const views = targets.flatMap((target) => Object.keys(target.views ?? {}));

  checkDistinct(
    `a second source or step of ${name}`,
    nodes.flatMap((node) => isStateless(node) ? [] : node.name),
  );
  checkDistinct(`a second table of ${name}`, [...namesOf("table"), ...views]);
  checkDistinct(`a second topic of ${name}`, [...sourceTopics, ...namesOf("topic")]);
  checkDistinct(`a second Parquet prefix of ${name}`, namesOf("parquet"));
  checkDistinct(`a second sink of ${name}`, namesOf("custom"));
  const [page, secondPage] = parts.filter(isPage);
  if (secondPage) throw new UserError(`Cannot declare a second page of ${name}, ${quote(secondPage.title)}.`);
  const unknown = page?.panels.flatMap(tablesIn).find((table) => !namesOf("table").includes(table));
  if (unknown) throw new UserError(`Cannot use $rows(${unknown}) in a panel of ${name}: it has no such table.`);
  return parts;
}

/** The values of a pipeline's own settings. A wrong one is left out of the message, as it may be a secret. */
export function settingsOf({ name, settings }: Pipeline, textOf: (variable: string) => string | undefined): Row {
  return Object.fromEntries(
    Object.entries(settings).map(([variable, schema]) => {
      const text = textOf(variable);
      const { data, error } = schema.safeParse(text);
      if (!error) return [variable, data];
      const cause = error.issues[0].message.replace(/^Invalid \w+: |, received \w+$/g, "");
      throw new UserError(
        text === undefined ? `The pipeline ${name} needs ${variable} to be set.` : `${variable} is wrong: ${cause}.`,
      );
    }),
  );
}
