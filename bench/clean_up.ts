/** What must be ended if the benchmark is interrupted. The broker has a process group that Ctrl-C does not reach. */
export const toCleanUp = new Set<AsyncDisposable>();

export function cleanUpOnSignals(): void {
  for (const signal of ["SIGINT", "SIGTERM"] as const) {
    Deno.addSignalListener(signal, async () => {
      await Promise.allSettled([...toCleanUp].map((one) => one[Symbol.asyncDispose]()));
      Deno.exit(1);
    });
  }
}
