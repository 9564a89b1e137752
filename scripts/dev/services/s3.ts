import { freePort } from "../../../runtime/http.ts";
import { type Daemon, startDaemon } from "./daemon.ts";
import { installSeaweedfs } from "./install.ts";

const BUCKET = "rt-stream";

/** Starts SeaweedFS on loopback. Returns the settings that lead to it. */
export async function startS3(dir: string): Promise<{ daemon: Daemon; settings: Record<string, string> }> {
  const weed = await installSeaweedfs();
  const port = freePort();
  const endpoint = `http://127.0.0.1:${port}`;
  const keys = { AWS_ACCESS_KEY_ID: "tidemark", AWS_SECRET_ACCESS_KEY: crypto.randomUUID() };
  // It reports to its makers unless told not to.
  const flags = ["-ip=127.0.0.1", "-ip.bind=127.0.0.1", "-master.telemetry=false", "-admin.ui=false", "-webdav=false"];
  const answers = () => fetch(endpoint).then((response) => response.text()).then(() => true, () => false);
  await Deno.mkdir(dir, { recursive: true });
  const command = [
    weed,
    "mini",
    `-dir=${dir}`,
    ...flags,
    `-s3.port=${port}`,
    `-s3.port.grpc=${freePort()}`,
  ];
  return {
    daemon: await startDaemon(dir, command, answers, keys),
    settings: { S3_ENDPOINT: endpoint, S3_BUCKET: BUCKET, ...keys },
  };
}
