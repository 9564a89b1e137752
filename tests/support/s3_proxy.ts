import { once } from "node:events";
import { createServer, request } from "node:http";

/**
 * Stands before a real S3 server, and keeps the Host header that requests are signed with. `decide(request)` may give
 * "down", "error", "lose answer", or a promise of one, to hold the request back. `afterStored` may hold the answer.
 */
export async function startS3Proxy(endpoint) {
  const stored = new Set();
  const server = createServer(async (incoming, outgoing) => {
    const chunks = await Array.fromAsync(incoming).catch(() => undefined);
    incoming.isStored = stored.has(incoming.url);
    const fault = chunks ? await proxy.decide(incoming) : "down";
    if (fault === "down") return incoming.socket.destroy();
    if (fault === "error") return outgoing.writeHead(503).end("<Error><Code>SlowDown</Code></Error>");
    const { method, headers, url } = incoming;
    const passed = request(`${endpoint}${url}`, { method, headers, agent: false }, async (answer) => {
      const body = await Array.fromAsync(answer);
      if (method === "PUT" && answer.statusCode === 200) {
        stored.add(url);
        await proxy.afterStored(incoming);
      }
      if (fault === "lose answer") return incoming.socket.destroy();
      outgoing.writeHead(answer.statusCode, answer.headers);
      for (const chunk of body) outgoing.write(chunk);
      outgoing.end();
    }).on("error", () => incoming.socket.destroy());
    for (const chunk of chunks) passed.write(chunk);
    passed.end();
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const proxy = {
    url: `http://127.0.0.1:${server.address().port}`,
    decide() {},
    afterStored() {},
    [Symbol.dispose]() {
      server.close();
      server.closeAllConnections();
    },
  };
  return proxy;
}
