import { sleep } from "../../support/clock.ts";
import { UnavailableError } from "../../support/errors.ts";
import { Reporter } from "../../support/reporter.ts";

/** The steps of recovery and of a commit, at each of which a machine can fail. */
export const STEPS = [
  "fence",
  "begin",
  "write output",
  "write state",
  "commit",
  "publish",
  "trim",
  "table open",
  "table commit",
  "upload",
  "delta commit",
  "lookup",
];
export const FAULTS = ["crash", "freeze", "lost request", "lost answer", "crash after"];

/** One simulated process: its clock, its way to the network, and the faults that befall it. */
export class Machine {
  isAlive = true;
  skewMs = 0;
  #frozenUntilMs = 0;
  #stop = new AbortController();

  constructor(world) {
    this.world = world;
    const { time } = world;
    const clock = {
      nowMs: () => time.nowMs() + this.skewMs,
      monotonicMs: time.monotonicMs,
      setTimer: (delayMs, callback) => {
        let cancel;
        const fire = () => {
          const frozenMs = this.#frozenUntilMs - time.monotonicMs();
          if (frozenMs > 0) cancel = time.setTimer(frozenMs, fire);
          else if (this.isAlive) callback();
        };
        cancel = time.setTimer(delayMs, fire);
        return () => cancel();
      },
    };
    this.runtime = {
      clock,
      reporter: new Reporter((line) => world.hear(line), clock),
      signal: this.#stop.signal,
      isolatesFailures: () => world.isolatesFailures,
    };
  }

  stop() {
    this.#stop.abort();
  }

  crash() {
    this.isAlive = false;
  }

  freeze(durationMs) {
    this.#frozenUntilMs = this.world.time.monotonicMs() + durationMs;
  }

  call = async (step, effect) => {
    const { random, hasJitter } = this.world;
    const fault = this.world.faultAt(step);
    if (fault === "crash") this.crash();
    // Past its session: the request is then a zombie's.
    if (fault === "freeze") this.freeze(random.between(3500, 9000));
    await sleep(
      this.runtime.clock,
      hasJitter && random.chance(0.02) ? random.between(50, 400) : 5 * random.between(1, 2),
    );
    if (fault === "lost request") throw new UnavailableError("the network", fault);
    const answer = effect();
    if (fault === "lost answer") throw new UnavailableError("the network", fault);
    if (fault === "crash after") this.crash();
    if (!this.isAlive || (hasJitter && random.chance(0.1))) await sleep(this.runtime.clock, random.between(1, 300));
    return answer;
  };
}
