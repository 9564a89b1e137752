import { assignTasks } from "../assignment.ts";
import type { Membership } from "../log.ts";
import type { LogOptions } from "../options.ts";
import type { Database } from "./database.ts";

/** A longer lease was taken while the clock was set wrong. */
const MAX_LEASE_MS = 3_600_000;

interface MemberRow {
  readonly id: string;
  readonly name: string;
  readonly preempt: number;
  readonly offered: string;
  readonly owned: string;
  readonly expires_ms: number;
}

/** A group as rows with leases. Whoever changes its members shares out the tasks again, in the same transaction. */
export class EmbeddedMembership implements Membership {
  readonly #id = crypto.randomUUID();

  constructor(
    private readonly database: Database,
    private readonly options: LogOptions,
    private readonly group: string,
    private readonly preempt: boolean,
  ) {}

  get sessionTimeoutMs(): number {
    return this.options.member.sessionTimeoutMs;
  }

  async poll(tasks: readonly string[]): Promise<readonly string[]> {
    const { database, options: { clock, member } } = this;
    const offered = JSON.stringify(tasks);
    const members = await database.read(() => this.#members());
    const self = members.find(({ id }) => id === this.#id);
    const leftMs = (self?.expires_ms ?? 0) - clock.nowMs();
    const isLeaseFresh = self !== undefined && leftMs > member.sessionTimeoutMs * 0.7 &&
      leftMs <= member.sessionTimeoutMs;
    if (isLeaseFresh && self.offered === offered && !members.some((row) => this.#hasLeft(row))) {
      return JSON.parse(self.owned);
    }
    return await database.write("advisory", () => {
      const before = this.#members();
      const departed = before.filter((row) => this.#hasLeft(row));
      for (const { id } of departed) database.run("delete from members where id = ?", id);
      database.run(
        `insert into members values (?, ?, ?, ?, ?, '[]', ?)
         on conflict (id) do update set offered = excluded.offered, expires_ms = excluded.expires_ms`,
        this.#id,
        this.group,
        member.name,
        Number(this.preempt),
        offered,
        clock.nowMs() + member.sessionTimeoutMs,
      );
      if (departed.length > 0 || before.find(({ id }) => id === this.#id)?.offered !== offered) this.#rebalance();
      return JSON.parse(this.#members().find(({ id }) => id === this.#id)!.owned);
    });
  }

  leave(): Promise<void> {
    return this.database.write("advisory", () => {
      if (this.database.run("delete from members where id = ?", this.#id) > 0) this.#rebalance();
    });
  }

  #members(): MemberRow[] {
    return this.database.all("select * from members where group_name = ?", this.group);
  }

  #hasLeft({ id, name, expires_ms }: MemberRow): boolean {
    const leftMs = expires_ms - this.options.clock.nowMs();
    return id !== this.#id && (leftMs < 0 || leftMs > MAX_LEASE_MS || this.options.member.isGone(name));
  }

  #rebalance(): void {
    const members = this.#members().map(({ id, preempt, offered, owned }) => ({
      id,
      preempt: preempt === 1,
      offered: JSON.parse(offered),
      owned: JSON.parse(owned),
    }));
    for (const [id, tasks] of assignTasks(members)) {
      this.database.run("update members set owned = ? where id = ?", JSON.stringify(tasks), id);
    }
  }
}
