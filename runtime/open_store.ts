import { join } from "node:path";
import { FolderStore } from "../sinks/stores/folder_store.ts";
import type { ObjectStore } from "../sinks/stores/object_store.ts";
import { S3Store } from "../sinks/stores/s3_store.ts";
import { UserError } from "../support/errors.ts";
import type { Settings } from "./settings/settings.ts";

const DEFAULT_BUCKET = "rt-stream";

/** Keys alone do not choose AWS: many shells have some, and nobody's events should go to a bucket unasked. */
export function openStore(settings: Settings): ObjectStore {
  const { s3Endpoint, s3Bucket, awsAccessKeyId, minioUser } = settings;
  if (!s3Endpoint && !s3Bucket) return new FolderStore(join(settings.dataDir, "lake"));
  const [accessKeyId, secretAccessKey, sessionToken] = awsAccessKeyId
    ? [awsAccessKeyId, settings.awsSecretAccessKey, settings.awsSessionToken]
    : [minioUser, settings.minioPassword];
  if (!accessKeyId || !secretAccessKey) {
    throw new UserError(
      `${s3Endpoint ? "S3_ENDPOINT" : "S3_BUCKET with no S3_ENDPOINT means AWS, and"} needs AWS_ACCESS_KEY_ID and ` +
        "AWS_SECRET_ACCESS_KEY, or MINIO_ROOT_USER and MINIO_ROOT_PASSWORD.",
    );
  }
  const [bucket, region] = [s3Bucket ?? DEFAULT_BUCKET, settings.awsRegion];
  return new S3Store({ endpoint: s3Endpoint, bucket, region, accessKeyId, secretAccessKey, sessionToken });
}
