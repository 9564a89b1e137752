/** A log in memory that behaves as Kafka does: transactions are written piece by piece, and markers take offsets. */
import { assignTasks } from "../../log/assignment.ts";
import { FencedError, GoneBackError, nameOf, OffsetOutOfRangeError } from "../../log/mod.ts";
import { draftsOf, readBatches, sealBatch } from "../../log/records/batch.ts";
import { TransientError } from "../../support/errors.ts";

const COMMITTED = { state: "committed" };
const TRANSACTION_TIMEOUT_MS = 60_000;

class Partition {
  entries = [];
  start = 0;
  end = 0;
  epoch = 0;
  hiddenFrom = Infinity;
  waiters = new Set();

  get stable() {
    return this.entries.find(({ transaction }) => transaction.state === "open")?.baseOffset ?? this.end;
  }

  push(count, transaction, stored) {
    const span = { baseOffset: this.end, nextOffset: this.end += count };
    const batch = { ...stored, ...span, leaderEpoch: this.epoch };
    this.entries.push({ ...span, transaction, batch: stored.isControl ? undefined : batch, anyBatch: batch });
    this.wake();
  }

  wake() {
    for (const wake of this.waiters) wake();
  }

  /** Returns a way back to what it holds now. A transaction that is open now is then aborted. */
  backUp() {
    const { start, end, epoch } = this;
    const entries = this.entries.map((entry) =>
      entry.transaction.state === "open" ? { ...entry, transaction: { state: "aborted" } } : entry
    );
    return (hasNewLeader) => {
      Object.assign(this, { start, end, entries, epoch: hasNewLeader ? this.epoch + 1 : epoch });
      this.wake();
    };
  }
}

export class MemoryBroker {
  topics = new Map();
  writers = new Map();
  positions = new Map();
  groups = new Map();

  constructor(clock, random, options) {
    Object.assign(this, { clock, random, options });
  }

  describe(name) {
    const topic = this.topics.get(name);
    return topic && { name, id: `id of ${name}`, partitions: topic.length };
  }

  ensure({ name, partitions }) {
    const topic = this.topics.get(name) ?? [];
    const wanted = partitions ?? (topic.length || (this.options.partitions ?? 1));
    while (topic.length < wanted) topic.push(new Partition());
    this.topics.set(name, topic);
    return this.describe(name);
  }

  partition({ topic, partition }) {
    return this.topics.get(topic)[partition];
  }

  write(write, transaction = COMMITTED) {
    const partition = this.partition(write);
    transaction.touched?.add(partition);
    for (const draft of draftsOf(write)) {
      const [batch] = readBatches(sealBatch(draft, { timeMs: this.clock.nowMs(), storedAtOffset: partition.end }));
      partition.push(draft.recordCount, transaction, batch);
    }
    return partition.entries.at(-1);
  }

  /** A transaction that stays open for too long is aborted, and its writer is fenced. */
  begin(writerId) {
    const writer = this.writers.get(writerId);
    const transaction = { state: "open", touched: new Set() };
    transaction.cancelTimeout = this.clock.setTimer(TRANSACTION_TIMEOUT_MS, () => {
      this.finish(transaction, "aborted");
      if (this.writers.get(writerId) === writer) this.writers.delete(writerId);
    });
    return transaction;
  }

  finish(transaction, state) {
    if (transaction?.state !== "open") return;
    transaction.state = state;
    transaction.cancelTimeout();
    const nowMs = this.clock.nowMs();
    const marker = { isControl: true, hasAppendTime: true, maxTimestampMs: nowMs, crc: nowMs % 2 ** 32 };
    for (const partition of transaction.touched) partition.push(1, transaction, marker);
  }

  /** A fetch may end after any batch, in the middle of a transaction too. */
  read(at, offset, known) {
    const { entries, start, end, stable, hiddenFrom } = this.partition(at);
    if (offset < start || offset > end) throw new OffsetOutOfRangeError(at, offset);
    if (known && offset === end) throw new GoneBackError(at);
    const endOffset = Math.min(stable, hiddenFrom);
    const taken = entries.filter((entry) => entry.nextOffset > offset && entry.nextOffset <= endOffset)
      .slice(0, this.random.pick([1, 3, 20, 1000]));
    if (taken.length === 0) return undefined;
    const batches = taken.filter(({ batch, transaction }) => batch && transaction.state === "committed").map((
      { batch },
    ) => batch);
    const allBatches = taken.map(({ anyBatch }) =>
      this.options.withoutMarks ? { ...anyBatch, leaderEpoch: 0, crc: 0 } : anyBatch
    );
    return { batches, allBatches, nextOffset: taken.at(-1).nextOffset, startOffset: start, stableOffset: stable };
  }

  /** Returns a way back to all that it holds now. The restored log has the epochs that it had, as a copied disk does. */
  backUp() {
    const restores = [...this.topics.values()].flat().map((partition) => partition.backUp());
    const positions = structuredClone(this.positions);
    return () => {
      for (const restore of restores) restore(false);
      Object.assign(this, { positions, writers: new Map(), groups: new Map() });
    };
  }

  /** Returns a way to have a replica take over that has only what the partition holds now. */
  backUpPartition(at) {
    const restore = this.partition(at).backUp();
    return () => restore(true);
  }

  /** Keeps what is written from now on from readers. Returns the way to end that. */
  hideRest(at) {
    const partition = this.partition(at);
    partition.hiddenFrom = partition.end;
    return () => partition.hiddenFrom = Infinity;
  }

  updateGroup(name, change) {
    const members = this.groups.get(name) ?? new Map();
    this.groups.set(name, members);
    const describe = () => [...members.values()].map(({ id, offered }) => `${id} ${offered}`).join();
    const before = describe();
    for (const { id, expiresMs } of members.values()) if (expiresMs < this.clock.monotonicMs()) members.delete(id);
    const survivors = describe();
    change(members);
    if (survivors !== before || describe() !== before) {
      for (const [id, owned] of assignTasks([...members.values()])) members.get(id).owned = owned;
    }
    return members;
  }
}

let nextMemberId = 0;

/** One process's client. `call(name, effect)` is the network: it decides when, and whether, `effect` is run and answered. */
export class MemoryLog {
  description = "the simulated log";

  constructor(broker, call) {
    Object.assign(this, { broker, call });
  }

  ensureTopic = (spec) => this.call("topic", () => this.broker.ensure(spec));
  describeTopic = (name) => this.call("topic", () => this.broker.describe(name));
  append = (write) => this.call("append", () => this.broker.write(write));
  isCompacted = () => Promise.resolve(false);
  close = () => Promise.resolve();

  async fetch(at, offset, signal, known) {
    const { waiters } = this.broker.partition(at);
    while (true) {
      signal.throwIfAborted();
      const grown = Promise.withResolvers();
      waiters.add(grown.resolve);
      signal.addEventListener("abort", grown.resolve);
      try {
        const fetched = await this.call("fetch", () => this.broker.read(at, offset, known));
        if (fetched) return fetched;
        await grown.promise;
      } finally {
        waiters.delete(grown.resolve);
        signal.removeEventListener("abort", grown.resolve);
      }
    }
  }

  offsetOf = (at, query) =>
    this.call("offset", () => {
      const partition = this.broker.partition(at);
      if (typeof query === "string") return partition[query];
      return partition.entries.find(({ batch }) => batch?.maxTimestampMs >= query.timeMs)?.baseOffset ??
        partition.stable;
    });

  trim = (at, offset) =>
    this.call("trim", () => {
      const partition = this.broker.partition(at);
      partition.start = Math.max(partition.start, offset);
      partition.entries = partition.entries.filter((entry) => entry.nextOffset > partition.start);
    });

  async fence(id) {
    const { broker } = this;
    const writer = {};
    await this.call("fence", () => {
      broker.finish(broker.writers.get(id)?.transaction, "aborted");
      broker.writers.set(id, writer);
    });
    const unlessFenced = (effect) => () => {
      if (broker.writers.get(id) !== writer && !broker.options.withoutFencing) throw new FencedError(id);
      effect();
    };
    const lastWritten = new Map();
    const commit = async (writes) => {
      await this.call("begin", unlessFenced(() => writer.transaction = broker.begin(id)));
      const landings = [];
      const store = (write) => {
        const { topic, partition } = write;
        const { entries, start } = broker.partition(write);
        const last = lastWritten.get(nameOf(write));
        // Kafka numbers a producer's batches, and refuses one that does not follow the last.
        if (last?.baseOffset >= start && !entries.some(({ anyBatch }) => anyBatch === last)) {
          throw new TransientError(`${nameOf(write)} got a batch out of order`);
        }
        if (draftsOf(write).length === 0) return;
        const { anyBatch } = broker.write(write, writer.transaction);
        lastWritten.set(nameOf(write), anyBatch);
        landings.push({ topic, partition, offset: anyBatch.baseOffset, timeMs: anyBatch.maxTimestampMs });
      };
      for (const write of writes) {
        const step = write.topic.endsWith("-state") ? "write state" : "write output";
        await this.call(step, unlessFenced(() => store(write)));
      }
      await this.call("commit", unlessFenced(() => broker.finish(writer.transaction, "committed")));
      return landings;
    };
    return { commit };
  }

  publishPosition = (reader, position) =>
    this.call("publish", () => {
      this.broker.positions.set(
        reader,
        (this.broker.positions.get(reader) ?? new Map()).set(nameOf(position), position),
      );
    });

  positionsOf = (reader) => this.call("positions", () => [...this.broker.positions.get(reader)?.values() ?? []]);

  join(group, { preempt = false } = {}) {
    const { broker } = this;
    const id = String(nextMemberId++).padStart(9, "0");
    const renew = (offered) => (members) => {
      const expiresMs = broker.clock.monotonicMs() + broker.options.sessionTimeoutMs;
      members.set(id, { id, owned: members.get(id)?.owned ?? [], offered, preempt, expiresMs });
    };
    return {
      sessionTimeoutMs: broker.options.sessionTimeoutMs,
      poll: (tasks) => this.call("poll", () => broker.updateGroup(group, renew(tasks)).get(id).owned),
      leave: () => this.call("leave", () => void broker.updateGroup(group, (members) => members.delete(id))),
    };
  }
}
