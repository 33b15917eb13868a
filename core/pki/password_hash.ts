// Users' passwords, as scrypt hashes in the PHC string format, which names its algorithm and its costs.

import { Buffer } from "node:buffer";
import { randomBytes, scrypt, timingSafeEqual } from "node:crypto";

export const MAX_PASSWORD_BYTES = 256;
const HASH_BYTES = 32;
// 16 MiB, which a small gateway can spare, worked through five times.
const COSTS = { logN: 14, r: 8, p: 5 };
const FORMAT = /^\$scrypt\$ln=(1[0-6]),r=([1-8]),p=([1-9]|10)\$([A-Za-z\d+/]{11,86})\$([A-Za-z\d+/]{43})$/;

export interface PasswordHash {
  logN: number;
  r: number;
  p: number;
  salt: Uint8Array;
  hash: Uint8Array;
}

/** As costly to check as a real one, and no password fits it. */
export const UNMATCHABLE_HASH: PasswordHash = { ...COSTS, salt: new Uint8Array(16), hash: new Uint8Array(HASH_BYTES) };

export function parsePasswordHash(text: string): PasswordHash | undefined {
  const match = FORMAT.exec(text.trim());
  if (match === null) return undefined;
  const [logN, r, p] = match.slice(1, 4).map(Number);
  return { logN, r, p, salt: Uint8Array.fromBase64(match[4]), hash: Uint8Array.fromBase64(match[5]) };
}

export async function hashPassword(password: string): Promise<string> {
  const salt = randomBytes(16);
  const parts = [salt, await derive(password, { ...COSTS, salt })].map((part) => part.toBase64({ omitPadding: true }));
  return `$scrypt$ln=${COSTS.logN},r=${COSTS.r},p=${COSTS.p}$${parts.join("$")}`;
}

export async function matchesPassword(password: string, stored: PasswordHash): Promise<boolean> {
  if (Buffer.byteLength(password) > MAX_PASSWORD_BYTES) return false;
  return timingSafeEqual(await derive(password, stored), stored.hash);
}

function derive(password: string, { logN, r, p, salt }: Omit<PasswordHash, "hash">): Promise<Uint8Array> {
  const options = { N: 2 ** logN, r, p, maxmem: 128 * 1024 * 1024 };
  return new Promise((resolve, reject) =>
    scrypt(password.normalize(), salt, HASH_BYTES, options, (error, hash) => error ? reject(error) : resolve(hash))
  );
}
