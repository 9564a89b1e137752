/** What the collector is compared with: a Hono route that neither reads nor stores anything. */
import { Hono } from "hono";

const app = new Hono().post("/v1/events/:source", (context) => context.json({ accepted: 1 }));
Deno.serve({ hostname: "127.0.0.1", port: Number(Deno.args[0]) }, app.fetch);
