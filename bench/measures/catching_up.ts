import type { Broker } from "../broker.ts";
import { jobPath, jobSettings } from "../engines.ts";
import type { JobName } from "../inputs/input.ts";
import { Program } from "../program.ts";

/** Waits until `status` shows that a running job has no lag. */
export async function catchUp(broker: Broker, program: Program, job: JobName, topic: string): Promise<void> {
  const hasNoLag = async () => {
    await using status = Program.tidemark(
      ["status", "--json", "--pipelines", jobPath(job)],
      jobSettings(broker, topic),
    );
    const stages: { partitions: number; lag: number }[] = (await status.finalOutput()).split("\n")
      .filter((line) => line.startsWith("{")).map((line) => JSON.parse(line));
    return stages.length > 0 && stages.every(({ partitions, lag }) => partitions > 0 && lag === 0);
  };
  await program.says(/Ready, on/);
  // A step's lag may have been read just before its source's last commit, so it is asked twice.
  await program.until(async () => await hasNoLag() && await hasNoLag(), 200);
}
