import { test } from "node:test";
import { systemClock } from "../../support/clock.ts";
import { MemoryBroker, MemoryLog } from "../simulation/memory_log.ts";
import { logOf } from "../support/logs.ts";
import { testOnBothLogs } from "../support/needs.ts";
import { Random } from "../support/random.ts";
import { Sandbox } from "../support/sandbox.ts";
import { LOG_CONTRACT } from "./log_contract.ts";

for (const [name, check] of Object.entries(LOG_CONTRACT)) {
  testOnBothLogs([], name, async (settings) => {
    await using sandbox = new Sandbox(settings);
    await using log = await logOf(sandbox);
    await using other = await logOf(sandbox);
    await check(log, other);
  });

  test(`${name} (the simulator's)`, () => {
    const broker = new MemoryBroker(systemClock, new Random(1), { sessionTimeoutMs: 500 });
    const [log, other] = [0, 1].map(() => new MemoryLog(broker, (_, effect) => Promise.resolve().then(effect)));
    return check(log, other);
  });
}
