import assert from "node:assert/strict";
import { test } from "node:test";
import * as fc from "fast-check";
import { assignTasks } from "./assignment.ts";

const tasksOf = (stage, count) => Array.from({ length: count }, (_, partition) => `${stage}/${partition}`);
const membersOf = (count, offered, assigned = new Map()) =>
  Array.from(
    { length: count },
    (_, index) => ({ id: `m${index}`, offered, owned: assigned.get(`m${index}`) ?? [], preempt: false }),
  );

test("every task gets one owner, each stage is spread evenly, and nothing moves without cause", () => {
  const sizes = fc.array(fc.integer({ min: 1, max: 12 }), { minLength: 1, maxLength: 4 });
  fc.assert(fc.property(sizes, fc.integer({ min: 1, max: 6 }), (sizes, memberCount) => {
    const tasks = sizes.flatMap((size, stage) => tasksOf(stage, size));
    const assigned = assignTasks(membersOf(memberCount, tasks));
    assert.deepEqual([...assigned.values()].flat().sort(), tasks.toSorted());
    for (const stage of sizes.keys()) {
      const loads = [...assigned.values()].map((owned) => owned.filter((task) => task.startsWith(`${stage}/`)).length);
      assert(Math.max(...loads) - Math.min(...loads) <= 1);
    }
    assert.deepEqual(assignTasks(membersOf(memberCount, tasks, assigned)), assigned);
  }));
});

test("a newcomer takes only its share", () => {
  const tasks = tasksOf("a", 12);
  const before = assignTasks(membersOf(3, tasks));
  const after = assignTasks(membersOf(4, tasks, before));
  assert.equal(after.get("m3").length, 3);
  for (const [id, owned] of before) assert(after.get(id).every((task) => owned.includes(task)));
});

test("a task goes only to a member that offers it", () => {
  const [old, updated] = membersOf(2, ["a/0"]);
  const assigned = assignTasks([old, { ...updated, offered: ["a/0", "a/1", "b/0"] }]);
  assert.deepEqual([...assigned.values()], [["a/0"], ["a/1", "b/0"]]);
});
