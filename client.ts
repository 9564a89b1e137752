/**
 * For servers that send events: a client that batches them, and middleware that records requests. This uses web APIs only,
 * and runs on Deno, Node and Cloudflare Workers.
 *
 * @module
 */
export { type Client, type ClientOptions, createClient } from "./producers/client/client.ts";
export { type RecordingOptions, recordRequests, withRecording } from "./producers/client/recording.ts";
