import ipaddr from "ipaddr.js";

/** The longest IPv6 address with brackets, a zone and a port is well within this. */
export const MAX_ADDRESS_CHARS = 100;

export type Address = ipaddr.IPv4 | ipaddr.IPv6;
export type Network = readonly [first: Address, prefixBits: number];

/** Reads `1.2.3.4`, `1.2.3.4:443`, `::ffff:1.2.3.4`, `2a01::1` and `[2a01::1]:443`. */
export function addressIn(text: string): Address | undefined {
  if (text.length > MAX_ADDRESS_CHARS) return undefined;
  const trimmed = text.trim();
  const bare = (/^\[(.+)\](?::\d{1,5})?$/.exec(trimmed) ?? /^([^:]+):\d{1,5}$/.exec(trimmed))?.[1] ?? trimmed;
  // The library would also read "12345" and "0x7f.1" as addresses, as inet_aton does.
  if (!ipaddr.IPv4.isValidFourPartDecimal(bare) && !ipaddr.IPv6.isValid(bare)) return undefined;
  return ipaddr.process(bare.replace(/%.*/, ""));
}

/** Reads `10.0.0.0/8`, or one address. */
export function networkIn(text: string): Network | undefined {
  const [, first = "", bits] = /^([^/]+)(?:\/(\d{1,3}))?$/.exec(text) ?? [];
  const address = addressIn(first);
  const allBits = address?.kind() === "ipv4" ? 32 : 128;
  return address && Number(bits ?? 0) <= allBits ? [address, Number(bits ?? allBits)] : undefined;
}

export function isWithin(address: Address, networks: readonly Network[]): boolean {
  return networks.some(([first, bits]) => first.kind() === address.kind() && address.match(first, bits));
}
