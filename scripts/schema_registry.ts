import { type Unframer, WITHOUT_REGISTRY } from "../process/contract/framing.ts";
import type { Runtime } from "../support/retry.ts";
import type { Settings } from "./settings.ts";

/** Avro's code is loaded only where there is a registry. */
export async function unframerOf({ schemaRegistryUrl }: Settings, runtime: Runtime): Promise<Unframer> {
  if (!schemaRegistryUrl) return WITHOUT_REGISTRY;
  const { RegistryClient } = await import("../process/registry/registry_client.ts");
  const { RegistryUnframer } = await import("../process/registry/registry_unframer.ts");
  return new RegistryUnframer(new RegistryClient(schemaRegistryUrl), runtime);
}
