import ipaddr from "ipaddr.js";

/** The longest IPv6 address with brackets, a zone and a port is well within this. */
export const MAX_ADDRESS_CHARS = 100;

const NOT_ON_THE_INTERNET = new Set([
  "unspecified",
  "broadcast",
  "multicast",
  "linkLocal",
  "loopback",
  "carrierGradeNat",
  "private",
  "uniqueLocal",
  "reserved",
]);

/** Reads `1.2.3.4`, `1.2.3.4:443`, `::ffff:1.2.3.4`, `2a01::1` and `[2a01::1]:443`. */
function addressIn(text: string): ipaddr.IPv4 | ipaddr.IPv6 | undefined {
  const trimmed = text.trim();
  const bare = (/^\[(.+)\](?::\d{1,5})?$/.exec(trimmed) ?? /^([^:]+):\d{1,5}$/.exec(trimmed))?.[1] ?? trimmed;
  // The library would also read "12345" and "0x7f.1" as addresses, as inet_aton does.
  if (!ipaddr.IPv4.isValidFourPartDecimal(bare) && !ipaddr.IPv6.isValid(bare)) return undefined;
  return ipaddr.process(bare.replace(/%.*/, ""));
}

/** In its plain form. */
export function publicAddressIn(text: string): { readonly version: 4 | 6; readonly text: string } | undefined {
  const address = addressIn(text);
  if (!address || NOT_ON_THE_INTERNET.has(address.range())) return undefined;
  return { version: address.kind() === "ipv4" ? 4 : 6, text: address.toString() };
}

/** Keeps 24 bits of an IPv4 address, and 48 of an IPv6 one. Of anything else it keeps nothing, as that may hold one. */
export function truncateAddress(text: unknown): string {
  const address = typeof text === "string" && text.length <= MAX_ADDRESS_CHARS ? addressIn(text) : undefined;
  return address
    ? ipaddr.fromByteArray(address.toByteArray().fill(0, address.kind() === "ipv4" ? 3 : 6)).toString()
    : "";
}
