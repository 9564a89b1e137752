import ipaddr from "ipaddr.js";
import { addressIn } from "../../../support/address.ts";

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

/** In its plain form. */
export function publicAddressIn(text: string): { readonly version: 4 | 6; readonly text: string } | undefined {
  const address = addressIn(text);
  if (!address || NOT_ON_THE_INTERNET.has(address.range())) return undefined;
  return { version: address.kind() === "ipv4" ? 4 : 6, text: address.toString() };
}

/** Keeps 24 bits of an IPv4 address, and 48 of an IPv6 one. Of anything else it keeps nothing, as that may hold one. */
export function truncateAddress(text: unknown): string {
  const address = typeof text === "string" ? addressIn(text) : undefined;
  return address
    ? ipaddr.fromByteArray(address.toByteArray().fill(0, address.kind() === "ipv4" ? 3 : 6)).toString()
    : "";
}
