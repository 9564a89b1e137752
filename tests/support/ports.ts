const [FIRST, COUNT] = [20_000, 3000];
let next = Math.floor(Math.random() * COUNT);
/** A listener on the port `COUNT` above a reserved one tells the test files that run beside this one to pass it over. */
const claims = [];

/** A free port for later use. It is below the range that the system hands out, so nothing else is given it meanwhile. */
export function reservePort() {
  for (let tried = 0; tried < COUNT; tried++) {
    const port = FIRST + next++ % COUNT;
    try {
      claims.push(Deno.listen({ hostname: "127.0.0.1", port: port + COUNT }));
      Deno.listen({ hostname: "127.0.0.1", port }).close();
      return port;
    } catch (error) {
      if (!(error instanceof Deno.errors.AddrInUse)) throw error;
    }
  }
  throw new Error(`Every port from ${FIRST} to ${FIRST + COUNT} is in use`);
}
