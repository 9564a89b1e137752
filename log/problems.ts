/** Why tasks are failing, kept in the log so that any process can show it. It is published as positions are. */
import { type Log, nameOf, type TopicPartition } from "./log.ts";

const FORMAT = 1;
/** At four bytes a character, a note stays within the 4,096 that Kafka takes. */
const MAX_MESSAGE_CHARS = 900;

export interface Problem {
  /** A task that is `failing` keeps trying. One that has `stopped` waits for the user. */
  readonly state: "failing" | "stopped";
  readonly message: string;
}

/** Where one task's problem is kept. The topic must be an internal one, as a position holds back a source's retention. */
export interface ProblemPlace extends TopicPartition {
  readonly reader: string;
}

/** Undefined takes back the problem that is there. */
export function publishProblem(
  log: Log,
  { reader, topic, partition }: ProblemPlace,
  problem: Problem | undefined,
): Promise<void> {
  const message = problem?.message.replace(/\p{Cc}/gu, " ").slice(0, MAX_MESSAGE_CHARS).toWellFormed();
  const note = JSON.stringify({ format: FORMAT, state: problem?.state, message });
  return log.publishPosition(reader, { topic, partition, offset: 0, note });
}

/** Gives a lookup by place. */
export async function readProblems(log: Log, reader: string): Promise<(at: TopicPartition) => Problem | undefined> {
  const notes = (await log.positionsOf(reader)).filter(({ note }) => note.startsWith(`{"format":${FORMAT},`));
  const problems = new Map<string, Problem>(notes.map((at) => [nameOf(at), JSON.parse(at.note)]));
  return (at) => problems.get(nameOf(at));
}
