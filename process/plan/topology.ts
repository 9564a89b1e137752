import { Catalog, Changelog, type Log, partitionsOf, type Topic } from "../../log/mod.ts";
import { PermanentError, UserError } from "../../support/errors.ts";
import { counted } from "../../support/text.ts";
import { typeName } from "../api/columns.ts";
import { definitionsOf } from "../api/definitions.ts";
import type { ParquetPlan, Plan, SourcePlan, StagePlan, StepPlan } from "./plan.ts";
import { Rescalings } from "./rescalings.ts";

/** The topics of a plan as they are in the log. Opening it creates those that are missing. */
export class Topology {
  readonly rescalings: Rescalings;
  readonly #topics = new Map<string, Topic>();

  private constructor(private readonly log: Log, readonly plan: Plan, private readonly catalog: Catalog) {
    this.rescalings = new Rescalings(catalog);
  }

  /** With `acceptGaps`, it takes today's steps for those that stored their state, where the catalog no longer says. */
  static async open(log: Log, plan: Plan, signal: AbortSignal, acceptGaps = false): Promise<Topology> {
    const topology = new Topology(log, plan, await Catalog.open(log, plan.catalogTopic, signal));
    if (!acceptGaps) await topology.#checkCatalogIsWhole();
    // First, so that a changed step is refused before anything is made or written for it.
    for (const step of plan.steps) await topology.#checkDefinition(step);
    for (const parquet of plan.parquets) await topology.#checkColumnTypes(parquet);
    await Promise.all([
      ...plan.sources.map((source) => topology.#prepareSource(source)),
      ...plan.steps.map(({ inputTopic, stateTopic, node }) => {
        const changesTopics = plan.tables.filter(({ shape }) => shape === node).map((table) => table.changesTopic);
        return topology.#prepareAlike(inputTopic, stateTopic, ...changesTopics);
      }),
      ...plan.tables.filter(({ input }) => input.kind !== "aggregate").map((table) =>
        topology.#prepareAlike(table.changesTopic)
      ),
      ...[...plan.parquets, ...plan.customSinks].map(({ inputTopic, stateTopic }) =>
        topology.#prepareAlike(inputTopic, stateTopic)
      ),
      ...plan.topics.map(async ({ name }) =>
        topology.#topics.set(name, await log.ensureTopic({ name, kind: "result" }))
      ),
    ]);
    topology.#adoptRescalings();
    return topology;
  }

  /** The topics of a step have as many partitions here as the step has tasks. In the log they may have more. */
  topic(name: string): Topic {
    return this.#topics.get(name)!;
  }

  /** A snapshot of over `maxCommitBytes` takes several commits. */
  changelogOf({ stateTopic }: StagePlan, partition: number, maxCommitBytes?: number): Changelog {
    return new Changelog(this.log, { topic: stateTopic, partition }, {
      maxCommitBytes,
      hasTakenEffect: (rescaling) => this.rescalings.hasTakenEffect(rescaling),
    });
  }

  /** Whoever has fenced a task must call this before restoring it. No rescaling can take effect behind its back then. */
  async settleRescalings(): Promise<void> {
    await this.catalog.read();
    await this.rescalings.abandonUndecided();
    this.#adoptRescalings();
  }

  /** Picks up rescalings, and partitions that were added to source topics. */
  async refresh(): Promise<void> {
    await this.catalog.read();
    this.#adoptRescalings();
    for (const source of this.plan.sources) {
      const known = this.topic(source.inputTopic);
      const found = await this.log.describeTopic(source.inputTopic);
      if (found && found.id !== known.id) {
        throw new UserError(
          `The topic ${found.name} was deleted and made again while ${this.plan.name} was reading it.`,
        );
      }
      if (found && found.partitions > known.partitions) await this.#prepareSource(source);
    }
  }

  /** The topics to a step's tables keep their partitions, so that the changes to one row stay in order. */
  #adoptRescalings(): void {
    for (const { inputTopic, stateTopic } of this.plan.steps) {
      const partitions = this.rescalings.taskCountOf(inputTopic);
      if (!partitions) continue;
      for (const name of [inputTopic, stateTopic]) this.#topics.set(name, { ...this.topic(name), partitions });
    }
  }

  /** A step's definition is written before its state topic is made, so one that is missing beside state has been lost. */
  async #checkCatalogIsWhole(): Promise<void> {
    const { log, plan, catalog } = this;
    const isUnknown = ({ node }: StepPlan) => !catalog.has(definitionsOf(node)[0][0]);
    const hasState = async ({ stateTopic }: StepPlan) => {
      const topic = await log.describeTopic(stateTopic);
      const ends = await Promise.all((topic ? partitionsOf(topic) : []).map((at) => log.offsetOf(at, "end")));
      return ends.some((end) => end > 0);
    };
    const found = await Promise.all(plan.steps.map(async (step) => isUnknown(step) && await hasState(step)));
    // Another process may have started that step a moment ago.
    if (found.includes(true)) await catalog.read();
    const unknown = plan.steps.filter((step, index) => found[index] && isUnknown(step)).map(({ name }) => name);
    if (unknown.length === 0) return;
    throw new PermanentError(
      `Cannot start ${plan.name}: ${catalog.topic} has lost its records, by retention or deletion. So nothing says which ` +
        `windows and keys the state of ${counted(unknown.length, "step")} (${
          unknown.join(", ")
        }) was stored for, and a ` +
        "change would miscount. Start once with --accept-gaps and the pipeline as it last ran, and change it afterwards.",
    );
  }

  async #checkDefinition({ node }: StepPlan): Promise<void> {
    const declared = definitionsOf(node);
    const stored = await this.catalog.pinAll(declared);
    const changed = declared.findIndex(([, definition], index) => definition !== stored[index]);
    if (changed < 0) return;
    const [name, definition] = declared[changed];
    const remedy = changed === 0 ? "the step a new name, rename or drop its table" : "the column a new name";
    throw new UserError(
      `Cannot start ${this.plan.name}: the state of the ${name} was stored for "${stored[changed]}", and it is now ` +
        `declared as "${definition}". Change it back; or give ${remedy}, start, ` +
        `and run \`replay ${this.plan.name}\`, with the same --pipelines, to fill in the past.`,
    );
  }

  async #checkColumnTypes({ name, columns }: ParquetPlan): Promise<void> {
    const stored = await this.catalog.pinAll(
      columns.map((column) => [`type of ${name}/${column.name}`, typeName(column)]),
    );
    const changed = columns.findIndex((column, index) => typeName(column) !== stored[index]);
    if (changed < 0) return;
    throw new UserError(
      `Cannot start ${this.plan.name}: the column ${columns[changed].name} of ${name}/ was ${
        stored[changed]
      }, and is now ` +
        `declared as ${typeName(columns[changed])}. Change it back, or give the column or the prefix a new name.`,
    );
  }

  async #prepareSource({ inputTopic, lateTopic, deadTopic, stateTopic }: SourcePlan): Promise<void> {
    const [input, ...others] = await Promise.all([
      this.log.ensureTopic({ name: inputTopic, kind: "source" }),
      this.log.ensureTopic({ name: lateTopic, kind: "result" }),
      this.log.ensureTopic({ name: deadTopic, kind: "result", partitions: 1 }),
    ]);
    const state = await this.#prepareInternal(stateTopic, input.partitions);
    for (const topic of [input, state, ...others]) this.#topics.set(topic.name, topic);
  }

  /** Internal topics that go partition for partition with the first. */
  async #prepareAlike(first: string, ...followers: string[]): Promise<void> {
    const input = await this.#prepareInternal(first);
    // Keys are spread by this count, so it holds even if someone adds partitions.
    const partitions = await this.catalog.pin(`partitions of ${first}`, input.partitions);
    const internal = [input, ...await Promise.all(followers.map((name) => this.#prepareInternal(name, partitions)))];
    for (const topic of internal) this.#topics.set(topic.name, { ...topic, partitions });
  }

  async #prepareInternal(name: string, partitions?: number): Promise<Topic> {
    const topic = await this.log.ensureTopic({ name, kind: "internal", partitions });
    if (await this.catalog.pin(`id of ${name}`, topic.id) === topic.id) return topic;
    throw new UserError(
      `Cannot start ${this.plan.name}: its topic ${name} was deleted, and going on would miscount. To begin again ` +
        `from what the source topics hold, delete every topic that begins with ${this.plan.id}- and drop its tables.`,
    );
  }
}
