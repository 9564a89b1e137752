import { Catalog, type Log, type Topic } from "../../log/mod.ts";
import { UserError } from "../../support/errors.ts";
import type { Plan, SourcePlan, StepPlan } from "./plan.ts";

/** The topics of a plan as they are in the log. Opening it creates those that are missing. */
export class Topology {
  readonly #topics = new Map<string, Topic>();

  private constructor(private readonly log: Log, readonly plan: Plan, private readonly catalog: Catalog) {}

  static async open(log: Log, plan: Plan, signal: AbortSignal): Promise<Topology> {
    const topology = new Topology(log, plan, await Catalog.open(log, plan.catalogTopic, signal));
    // First, so that a changed step is refused before anything is made or written for it.
    for (const step of plan.steps) await topology.#checkDefinition(step);
    await Promise.all([
      ...plan.sources.map((source) => topology.#prepareSource(source)),
      ...plan.steps.map((step) => topology.#prepareStep(step)),
    ]);
    return topology;
  }

  topic(name: string): Topic {
    return this.#topics.get(name)!;
  }

  /** Picks up partitions that were added to source topics. */
  async refresh(): Promise<void> {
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

  async #checkDefinition({ name, node, source }: StepPlan): Promise<void> {
    const keys = node.keys.map((key) => `${key.name} (${key.type})`).join(", ") || "no key";
    const windows = node.windows?.signature ?? "all time";
    const declared = `${windows} over ${source.name} by ${keys}, giving ${node.reducer.signature}`;
    const stored = await this.catalog.pin(`step ${name}`, declared);
    if (stored === declared) return;
    throw new UserError(
      `Cannot start ${this.plan.name}: the state of the step ${name} was stored for "${stored}", and it is now ` +
        `declared as "${declared}". Change it back; or give the step a new name, rename or drop its table, start, ` +
        `and run \`replay ${this.plan.name}\` to fill in the past.`,
    );
  }

  async #prepareSource({ inputTopic, lateTopic, deadTopic, stateTopic }: SourcePlan): Promise<void> {
    const [input, ...others] = await Promise.all([
      this.log.ensureTopic({ name: inputTopic, kind: "source" }),
      this.log.ensureTopic({ name: lateTopic, kind: "result" }),
      this.log.ensureTopic({ name: deadTopic, kind: "result", partitions: 1 }),
    ]);
    await this.#prepareInternal(stateTopic, input.partitions);
    for (const topic of [input, ...others]) this.#topics.set(topic.name, topic);
  }

  async #prepareStep({ inputTopic, stateTopic, tables, resultTopics }: StepPlan): Promise<void> {
    const input = await this.#prepareInternal(inputTopic);
    // Keys are spread by this count, so it holds even if someone adds partitions.
    const partitions = await this.catalog.pin(`partitions of ${inputTopic}`, input.partitions);
    const followers = [stateTopic, ...tables.map((table) => table.changesTopic)];
    const internal = [input, ...await Promise.all(followers.map((name) => this.#prepareInternal(name, partitions)))];
    for (const topic of internal) this.#topics.set(topic.name, { ...topic, partitions });
    for (const name of resultTopics) this.#topics.set(name, await this.log.ensureTopic({ name, kind: "result" }));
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
