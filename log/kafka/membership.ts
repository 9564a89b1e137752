import { Buffer } from "node:buffer";
import { assignTasks, type GroupMember } from "../assignment.ts";
import type { Membership } from "../log.ts";
import type { BrokerApi } from "./broker_api.ts";
import { type Cluster, REQUEST_TIMEOUT_MS } from "./cluster.ts";
import { BrokerError, Code, hasCode, ignoring } from "./errors.ts";

/** Members exchange JSON. The protocol's name carries its version, so a broker keeps unlike members apart. */
const PROTOCOL_TYPE = "tidemark";
const PROTOCOL_NAME = "tasks-1";
const POLL_DEADLINE_MS = 3000;
const MUST_REJOIN = [Code.REBALANCE_IN_PROGRESS, Code.ILLEGAL_GENERATION, Code.UNKNOWN_MEMBER_ID];

type Offer = Omit<GroupMember, "id">;

/** A Kafka group whose members share out tasks. Tasks run on through a rebalance: fencing makes any overlap safe. */
export class KafkaMembership implements Membership {
  #memberId = "";
  /** Undefined when the member must join. */
  #generation: number | undefined;
  #offered = "";
  #owned: readonly string[] = [];

  /** A broker answers nothing else on a connection while a join waits, so two members of one group must not share one. */
  readonly #lane: string;

  /** `busyLanes` has the connections of the process's other members. */
  constructor(
    private readonly cluster: Cluster,
    private readonly groupId: string,
    private readonly preempt: boolean,
    private readonly busyLanes: Set<string>,
  ) {
    let number = 0;
    while (busyLanes.has(`group ${groupId} ${number}`)) number++;
    busyLanes.add(this.#lane = `group ${groupId} ${number}`);
  }

  get sessionTimeoutMs(): number {
    return this.cluster.options.member.sessionTimeoutMs;
  }

  poll(tasks: readonly string[]): Promise<readonly string[]> {
    return this.cluster.retrying(`join the group ${this.groupId}`, async () => {
      try {
        if (this.#generation !== undefined && this.#offered === tasks.join()) await this.#heartbeat(this.#generation);
        else await this.#join(tasks);
        return this.#owned;
      } catch (error) {
        if (!hasCode(error, ...MUST_REJOIN)) throw error;
        this.#generation = undefined;
        if (hasCode(error, Code.UNKNOWN_MEMBER_ID)) {
          this.#memberId = "";
          this.#owned = [];
        }
        throw new BrokerError(Code.REBALANCE_IN_PROGRESS, true, "the group is rebalancing");
      }
    }, POLL_DEADLINE_MS);
  }

  async leave(): Promise<void> {
    this.busyLanes.delete(this.#lane);
    if (this.#memberId === "") return;
    await this.cluster.retrying(`leave the group ${this.groupId}`, () => this.#remove(this.#memberId), 0);
  }

  async #heartbeat(groupGenerationId: number): Promise<void> {
    await this.#ask((broker) =>
      broker.heartbeat({ groupId: this.groupId, memberId: this.#memberId, groupGenerationId })
    );
  }

  async #join(tasks: readonly string[]): Promise<void> {
    const { groupId, sessionTimeoutMs } = this;
    if (this.#memberId === "") await this.#removeDeadMembers();
    const offer: Offer = { offered: tasks, owned: this.#owned, preempt: this.preempt };
    const { memberId, generationId, members } = await this.#ask((broker) =>
      broker.joinGroup({
        groupId,
        memberId: this.#memberId,
        sessionTimeout: sessionTimeoutMs,
        rebalanceTimeout: sessionTimeoutMs,
        protocolType: PROTOCOL_TYPE,
        groupProtocols: [{ name: PROTOCOL_NAME, metadata: Buffer.from(JSON.stringify(offer)) }],
      })
    );
    this.#memberId = memberId;

    const offers = members.map((member) => ({ ...JSON.parse(member.memberMetadata.toString()), id: member.memberId }));
    const groupAssignment = [...assignTasks(offers)].map(([memberId, assigned]) => ({
      memberId,
      memberAssignment: Buffer.from(JSON.stringify(assigned)),
    }));
    const synced = await this.#ask((broker) => broker.syncGroup({ groupId, memberId, generationId, groupAssignment }));
    this.#owned = JSON.parse(synced.memberAssignment.toString() || "[]");
    this.#offered = tasks.join();
    this.#generation = generationId;
  }

  /** Without this, a restart after a crash would wait out its predecessor's session. */
  async #removeDeadMembers(): Promise<void> {
    const described = await this.#ask((broker) => broker.describeGroups({ groupIds: [this.groupId] }))
      .catch(ignoring(Code.GROUP_ID_NOT_FOUND));
    for (const { memberId, clientId } of described?.groups[0].members ?? []) {
      if (this.cluster.options.member.isGone(clientId)) await this.#remove(memberId);
    }
  }

  async #remove(memberId: string): Promise<void> {
    await this.#ask((broker) => broker.leaveGroup({ groupId: this.groupId, memberId }))
      .catch(ignoring(Code.UNKNOWN_MEMBER_ID));
  }

  #ask<T>(request: (broker: BrokerApi) => Promise<T>): Promise<T> {
    const timeoutMs = this.sessionTimeoutMs + REQUEST_TIMEOUT_MS;
    return this.cluster.askCoordinator({ group: this.groupId }, this.#lane, request, timeoutMs);
  }
}
