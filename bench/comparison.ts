/** Prints engines' runs of one job side by side. */
import { type Figures, printTable, ratio, shown } from "./figures.ts";
import type { Run } from "./timing.ts";

export const RUN_HEADS: Readonly<Record<keyof Run, string>> = {
  eventsPerSecond: "Events/s",
  laterEventsPerSecond: "After its first result",
  warmEventsPerSecond: "In its second half",
  cpuMicroseconds: "CPU, µs an event",
  brokerCpuMicroseconds: "The broker's CPU, µs",
  peakMib: "Peak MiB",
  firstResultSeconds: "Launch to first result, s",
  lastResultSeconds: "To the last, s",
};

export function cellsOf<Name extends string>(
  figures: Figures<Record<NoInfer<Name>, number>>,
  heads: Readonly<Record<Name, string>>,
): string[] {
  return (Object.keys(heads) as Name[]).map((name) => shown(figures[name]));
}

/** Each is how many times better Tidemark does than a peer. */
export interface Advantage {
  readonly rate: number;
  readonly wholeRunRate: number;
  readonly cpu: number;
  readonly memory: number;
  readonly firstResult: number;
}

export const ADVANTAGE_HEADS: Readonly<Record<keyof Advantage, string>> = {
  rate: "Faster than its best rate",
  wholeRunRate: "Than its whole run",
  cpu: "Less CPU",
  memory: "Less memory",
  firstResult: "Sooner to a first result",
};

/** A JVM warms up slowly, so the peer gets the best of its three rates. Tidemark always gets that of its whole run. */
export function advantageOf(own: Figures<Run>, peer: Figures<Run>): Advantage {
  const peerRates = [peer.eventsPerSecond, peer.laterEventsPerSecond, peer.warmEventsPerSecond];
  return {
    rate: own.eventsPerSecond.median / Math.max(...peerRates.map(({ median }) => median || 0)),
    wholeRunRate: own.eventsPerSecond.median / peer.eventsPerSecond.median,
    cpu: peer.cpuMicroseconds.median / own.cpuMicroseconds.median,
    memory: peer.peakMib.median / own.peakMib.median,
    firstResult: peer.firstResultSeconds.median / own.firstResultSeconds.median,
  };
}

export function advantageCells(advantageIn: (name: keyof Advantage) => number): string[] {
  return (Object.keys(ADVANTAGE_HEADS) as (keyof Advantage)[]).map((name) => ratio(advantageIn(name), 1));
}

/** Tidemark comes first in both lists. */
export function printAdvantages(names: readonly string[], [own, ...peers]: readonly Figures<Run>[]): void {
  if (peers.length === 0) return;
  printTable("Tidemark's whole run against each peer", [
    ["Peer", ...Object.values(ADVANTAGE_HEADS)],
    ...peers.map((peer, index) => [names[index + 1], ...advantageCells((name) => advantageOf(own, peer)[name])]),
  ]);
}
