/** A loopback server. `respond` gets each request and how many came before it for the same path. */
export function serveFeeds(respond) {
  const requests = [];
  const closed = new AbortController();
  const server = Deno.serve(
    { hostname: "127.0.0.1", port: 0, onListen() {}, signal: closed.signal },
    async (request) => {
      const path = new URL(request.url).pathname;
      const earlier = requests.filter((other) => other.path === path).length;
      requests.push({ path, headers: new Headers(request.headers) });
      return await respond(path, earlier, request) ?? new Response("no such feed", { status: 404 });
    },
  );
  return { url: `http://127.0.0.1:${server.addr.port}`, requests, [Symbol.dispose]: () => closed.abort() };
}

export function statusFeed(lastUpdatedOther, stations) {
  return { lastUpdatedOther, ttl: 3600, data: { stations } };
}

export function velibStation(code, mechanical, ebike) {
  return {
    station_id: 5_000_000_000 + code,
    stationCode: String(code),
    num_bikes_available: mechanical + ebike,
    num_bikes_available_types: [{ mechanical }, { ebike }],
    last_reported: 1,
  };
}
