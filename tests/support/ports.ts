const [FIRST, COUNT] = [20_000, 3000];
let next = Math.floor(Math.random() * COUNT);

/** A free port for later use. It is below the range that the system hands out, so nothing else is given it meanwhile. */
export function reservePort() {
  for (let tried = 0; tried < COUNT; tried++) {
    const port = FIRST + next++ % COUNT;
    try {
      Deno.listen({ hostname: "127.0.0.1", port }).close();
      return port;
    } catch (error) {
      if (!(error instanceof Deno.errors.AddrInUse)) throw error;
    }
  }
  throw new Error(`Every port from ${FIRST} to ${FIRST + COUNT} is in use`);
}
