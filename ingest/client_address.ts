import { addressIn, isWithin, type Network } from "../support/address.ts";

const MAX_HOPS = 32;

export interface ProxyTrust {
  readonly proxies: readonly Network[];
  /** The one header that the proxies set. Left out, it is `X-Forwarded-For`, and failing that `Forwarded`. */
  readonly header?: string;
}

/**
 * Each proxy adds on the right whom it heard from, and a client can write what it likes on the left. So this goes from the
 * peer leftwards for as long as it trusts who is speaking. Empty if it gets to something that is no address.
 */
export function clientAddressOf(headers: Headers, peer: string | undefined, { proxies, header }: ProxyTrust): string {
  const name = header?.toLowerCase() ?? (headers.has("x-forwarded-for") ? "x-forwarded-for" : "forwarded");
  const hops = headers.get(name)?.split(",").slice(-MAX_HOPS) ?? [];
  let address = addressIn(peer ?? "");
  while (address && hops.length > 0 && isWithin(address, proxies)) {
    const hop = hops.pop()!;
    address = addressIn(name === "forwarded" ? /(?:^|;) *for="?([^";]*)/i.exec(hop)?.[1] ?? "" : hop);
  }
  return address?.toString() ?? "";
}
