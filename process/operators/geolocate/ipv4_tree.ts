/** Walks the search tree of an `.mmdb` file for IPv4 addresses, as the MaxMind DB format describes it. */
import type { Reader, Response } from "mmdb-lib";

const DOT = 0x2e;
const ZERO = 0x30;
const PREFIX_BITS = 16;
/** In a tree of IPv6 addresses, those of IPv4 lie under this many zero bits. */
const IPV4_DEPTH = 96;

/** Reads four numbers with dots between them and no leading zeros. Returns -1 for anything else. */
export function plainIpv4In(bytes: Uint8Array, from: number, to: number): number {
  let address = 0;
  for (let octets = 0; octets < 4; octets++) {
    const start = from;
    let octet = 0;
    for (; from < to && from < start + 3 && bytes[from] >= ZERO && bytes[from] <= ZERO + 9; from++) {
      octet = 10 * octet + bytes[from] - ZERO;
    }
    if (from === start || octet > 255 || (bytes[start] === ZERO && from > start + 1)) return -1;
    if (octets < 3 ? from === to || bytes[from++] !== DOT : from !== to) return -1;
    address = 256 * address + octet;
  }
  return address;
}

/** The library decodes a record for every address. This only finds which record it is, so that each is decoded once. */
export class Ipv4Tree {
  readonly #view: DataView;
  readonly #nodeCount: number;
  readonly #recordBits: number;
  readonly #root: number;
  /** Where the walk stands after an address's first bits, plus one. It is filled as addresses come. */
  readonly #afterPrefix = new Uint32Array(2 ** PREFIX_BITS);

  constructor(file: Uint8Array, { nodeCount, recordSize, ipVersion }: Reader<Response>["metadata"]) {
    this.#view = new DataView(file.buffer, file.byteOffset, file.length);
    this.#nodeCount = nodeCount;
    this.#recordBits = recordSize;
    this.#root = ipVersion === 6 ? this.#walk(0, 0, IPV4_DEPTH) : 0;
  }

  /** A number that two addresses share only if they have the same record, or both have none. */
  recordOf(address: number): number {
    const prefix = address >>> 32 - PREFIX_BITS;
    const node = (this.#afterPrefix[prefix] ||= this.#walk(this.#root, address | 0, PREFIX_BITS) + 1) - 1;
    return this.#walk(node, address << PREFIX_BITS, 32 - PREFIX_BITS);
  }

  /** Follows that many of the highest bits, or fewer if they lead out of the tree. */
  #walk(node: number, bits: number, count: number): number {
    for (; count > 0 && node < this.#nodeCount; count--, bits <<= 1) node = this.#childOf(node, bits >>> 31);
    return node;
  }

  #childOf(node: number, bit: number): number {
    const view = this.#view;
    const at = node * this.#recordBits / 4;
    if (this.#recordBits === 32) return view.getUint32(at + 4 * bit);
    if (this.#recordBits === 24) return bit ? view.getUint32(at + 2) & 0xffffff : view.getUint32(at) >>> 8;
    // The middle byte has the four highest bits of each side.
    const word = view.getUint32(at + 3 * bit);
    return bit ? word & 0xfffffff : word >>> 8 | (word & 0xf0) << 20;
  }
}
