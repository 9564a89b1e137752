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

/** The first octets under which the library knows a special range. */
const SPECIAL_OCTETS = new Set([0, 10, 100, 127, 169, 172, 192, 198, 203]);
const FIRST_MULTICAST_OCTET = 224;
/** By the first 24 bits, which decide it for every range that matters here. Those octets have under a million. */
const isPublicByNetwork = new Map<number, boolean>();

export function isPublicIpv4(address: number): boolean {
  const firstOctet = address >>> 24;
  if (!SPECIAL_OCTETS.has(firstOctet)) return firstOctet < FIRST_MULTICAST_OCTET;
  let isPublic = isPublicByNetwork.get(address >>> 8);
  if (isPublic === undefined) {
    isPublicByNetwork.set(address >>> 8, isPublic = publicAddressIn(ipv4Text(address)) !== undefined);
  }
  return isPublic;
}

export function ipv4Text(address: number): string {
  return [24, 16, 8, 0].map((shift) => address >>> shift & 255).join(".");
}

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
