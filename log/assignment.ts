export interface GroupMember {
  readonly id: string;
  /** The tasks that it can run, each named `STAGE/PARTITION`. */
  readonly offered: readonly string[];
  readonly owned: readonly string[];
  readonly preempt: boolean;
}

/**
 * Shares out tasks. Each stage is spread evenly by itself, since stages differ widely in cost, and a task stays where
 * it is when that is even enough, since a move costs a restore.
 */
export function assignTasks(unordered: readonly GroupMember[]): Map<string, string[]> {
  const members = unordered.toSorted((a, b) => a.id < b.id ? -1 : 1);
  const assigned = new Map(members.map((member) => [member.id, [] as string[]]));
  const tasksOf = (member: GroupMember) => assigned.get(member.id)!;
  const allTasks = [...new Set(members.flatMap((member) => member.offered))].sort();

  for (const [stage, tasks] of Map.groupBy(allTasks, stageOf)) {
    const stageLoad = (member: GroupMember) => tasksOf(member).filter((task) => stageOf(task) === stage).length;
    const candidatesFor = (task: string) => {
      const able = members.filter((member) => member.offered.includes(task));
      const preempting = able.filter((member) => member.preempt);
      if (preempting.length === 0) return able;
      return [preempting.find((member) => member.owned.includes(task)) ?? preempting[0]];
    };

    const unplaced = tasks.filter((task) => {
      const candidates = candidatesFor(task);
      const fairShare = Math.floor(tasks.length / candidates.length);
      const owner = candidates.find((member) => member.owned.includes(task) && stageLoad(member) < fairShare);
      if (owner) tasksOf(owner).push(task);
      return !owner;
    });
    for (const task of unplaced) {
      const [leastLoaded] = candidatesFor(task).toSorted((a, b) =>
        stageLoad(a) - stageLoad(b) || tasksOf(a).length - tasksOf(b).length ||
        Number(b.owned.includes(task)) - Number(a.owned.includes(task))
      );
      tasksOf(leastLoaded).push(task);
    }
  }
  for (const tasks of assigned.values()) tasks.sort();
  return assigned;
}

function stageOf(task: string): string {
  return task.slice(0, task.lastIndexOf("/"));
}
