import { type Unframer, WITHOUT_REGISTRY } from "../process/decode/framing.ts";
import type { Runtime } from "../support/retry.ts";
import type { Settings } from "./settings/settings.ts";

/** Avro's code is loaded only where there is a registry. */
export async function unframerOf({ schemaRegistryUrl }: Settings, runtime: Runtime): Promise<Unframer> {
  if (!schemaRegistryUrl) return WITHOUT_REGISTRY;
  const { RegistryClient } = await import("../process/decode/registry/registry_client.ts");
  const { RegistryUnframer } = await import("../process/decode/registry/registry_unframer.ts");
  return new RegistryUnframer(new RegistryClient(schemaRegistryUrl), runtime);
}
