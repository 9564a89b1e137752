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

/** The public address in `1.2.3.4`, `1.2.3.4:443`, `::ffff:1.2.3.4`, `2a01::1` or `[2a01::1]:443`, in its plain form. */
export function publicAddressIn(text: string): { readonly version: 4 | 6; readonly text: string } | undefined {
  const trimmed = text.trim();
  const bare = (/^\[(.+)\](?::\d{1,5})?$/.exec(trimmed) ?? /^([^:]+):\d{1,5}$/.exec(trimmed))?.[1] ?? trimmed;
  // The library would also read "12345" and "0x7f.1" as addresses, as inet_aton does.
  if (!ipaddr.IPv4.isValidFourPartDecimal(bare) && !ipaddr.IPv6.isValid(bare)) return undefined;
  const address = ipaddr.process(bare.replace(/%.*/, ""));
  if (NOT_ON_THE_INTERNET.has(address.range())) return undefined;
  return { version: address.kind() === "ipv4" ? 4 : 6, text: address.toString() };
}
