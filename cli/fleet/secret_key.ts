// The fleet's secret key, in minisign's file format, so that either program can use a key that the other has made.

import { Buffer } from "node:buffer";
import { createHash, createPrivateKey, generateKeyPairSync, randomBytes, scryptSync, sign } from "node:crypto";
import { blake2b } from "@noble/hashes/blake2.js";
import { attempt } from "../../core/base/attempt.ts";
import { messageOf, UserError } from "../../core/base/errors.ts";
import { decodeText } from "../../core/base/text.ts";
import type { Sign } from "../../core/fleet/order.ts";
import { type Command, parseArguments, UsageError } from "../../core/input/command.ts";
import { askPassword } from "../pki/ask_password.ts";
import { readUserFile } from "../user_file.ts";

export interface SecretKey {
  publicKey: string;
  sign: Sign;
}

// The file's block: "Ed", the kind of encryption, "B2", a salt and two costs. The rest is what a password hides: the
// key's id, its seed, the public key, and a checksum.
const [SALT_AT, OPS_AT, MEMORY_AT, HIDDEN_AT, BLOCK_BYTES] = [6, 38, 46, 54, 158];
const [SEED_AT, PUBLIC_AT, CHECKSUM_AT] = [8, 40, 72];
const [WITH_PASSWORD, WITHOUT_PASSWORD] = ["EdScB2", "Ed\0\0B2"];
const COSTS = { operations: 2 ** 22, memoryBytes: 2 ** 27 };
// This is what minisign itself asks for.
const MAX_COSTS = { operations: 2 ** 25, memoryBytes: 2 ** 30 };
const MAX_FILE_BYTES = 4096;

export const keygen: Command = async (args) => {
  const { operands: [file] } = parseArguments(args, { operands: ["FILE"] });
  const password = Deno.stdin.isTerminal() ? await askPassword("A password for the key, or none: ", "Again: ") : "";
  const { d, x } = generateKeyPairSync("ed25519").privateKey.export({ format: "jwk" });
  const pair = Buffer.concat([randomBytes(SEED_AT), Buffer.from(d!, "base64url"), Buffer.from(x!, "base64url")]);
  const block = Buffer.concat([Buffer.alloc(HIDDEN_AT), pair, checksumOf(pair)]);
  block.write(password === "" ? WITHOUT_PASSWORD : WITH_PASSWORD);
  if (password !== "") {
    randomBytes(OPS_AT - SALT_AT).copy(block, SALT_AT);
    block.writeBigUInt64LE(BigInt(COSTS.operations), OPS_AT);
    block.writeBigUInt64LE(BigInt(COSTS.memoryBytes), MEMORY_AT);
    applyPassword(block, password);
  }
  const text = `untrusted comment: secret key of a Sluice fleet\n${block.toString("base64")}\n`;
  await Deno.writeTextFile(file, text, { createNew: true, mode: 0o600 }).catch((error) => {
    throw new UserError(
      error instanceof Deno.errors.AlreadyExists
        ? `${file} is there already, and gateways may depend on it. Name another file.`
        : `Cannot write ${file}: ${messageOf(error)}. Name another file.`,
    );
  });
  console.log(publicKeyOf(pair));
};

/** Asks for its password, if it has one. */
export async function readSecretKey(file: string | undefined): Promise<SecretKey> {
  if (file === undefined) throw new UsageError("--key is missing.");
  const fix = 'Give the file that "sluice fleet keygen" has written.';
  const bytes = await readUserFile(file, MAX_FILE_BYTES, fix);
  const block = Buffer.from(attempt(() => decodeText(bytes!))?.trim().split(/\s+/).at(-1) ?? "", "base64");
  const kind = block.toString("latin1", 0, SALT_AT);
  if (block.length !== BLOCK_BYTES || ![WITH_PASSWORD, WITHOUT_PASSWORD].includes(kind)) {
    throw new UserError(`${file} is no secret key. ${fix}`);
  }
  if (kind === WITH_PASSWORD) applyPassword(block, await askPassword(`The password of ${file}: `));
  const [pair, checksum] = [
    block.subarray(HIDDEN_AT, HIDDEN_AT + CHECKSUM_AT),
    block.subarray(HIDDEN_AT + CHECKSUM_AT),
  ];
  // Without a password, minisign leaves the checksum at zero.
  if (!checksum.equals(checksumOf(pair)) && (kind === WITH_PASSWORD || checksum.some(Boolean))) {
    throw new UserError(kind === WITH_PASSWORD ? `The password of ${file} is wrong.` : `${file} is damaged. ${fix}`);
  }
  const [d, x] = [pair.subarray(SEED_AT, PUBLIC_AT), pair.subarray(PUBLIC_AT)].map((part) =>
    part.toString("base64url")
  );
  const key = createPrivateKey({ key: { kty: "OKP", crv: "Ed25519", d, x }, format: "jwk" });
  return { publicKey: publicKeyOf(pair), sign: (message) => new Uint8Array(sign(null, message, key)) };
}

/** The text of a file's .minisig. */
export function signFile(content: Uint8Array, comment: string, { publicKey, sign }: SecretKey): string {
  const signature = sign(createHash("blake2b512").update(content).digest());
  const block = Buffer.concat([
    Buffer.from("ED"),
    Buffer.from(publicKey, "base64").subarray(2, 2 + SEED_AT),
    signature,
  ]);
  const overComment = sign(Buffer.concat([signature, Buffer.from(comment)]));
  return `untrusted comment: Sluice\n${
    block.toString("base64")
  }\ntrusted comment: ${comment}\n${overComment.toBase64()}\n`;
}

function publicKeyOf(pair: Buffer): string {
  return Buffer.concat([Buffer.from("Ed"), pair.subarray(0, SEED_AT), pair.subarray(PUBLIC_AT)]).toString("base64");
}

function checksumOf(pair: Buffer): Uint8Array {
  return blake2b(Buffer.concat([Buffer.from("Ed"), pair]), { dkLen: BLOCK_BYTES - HIDDEN_AT - CHECKSUM_AT });
}

/** Hides the rest of the block, or shows it again. The costs become scrypt's parameters as they do in libsodium. */
function applyPassword(block: Buffer, password: string): void {
  const [operations, memoryBytes] = [OPS_AT, MEMORY_AT].map((at) => Number(block.readBigUInt64LE(at)));
  if (operations > MAX_COSTS.operations || memoryBytes > MAX_COSTS.memoryBytes) {
    throw new UserError("The key's password would take over 1 GB to check. Make the key again.");
  }
  const r = 8;
  const N = 2 ** Math.max(1, Math.floor(Math.log2(Math.min(operations / (4 * r), memoryBytes / (128 * r)))));
  const options = { N, r, p: Math.max(1, Math.floor(operations / (4 * N * r))), maxmem: 2 * MAX_COSTS.memoryBytes };
  const stream = scryptSync(password, block.subarray(SALT_AT, OPS_AT), BLOCK_BYTES - HIDDEN_AT, options);
  stream.forEach((byte, index) => block[HIDDEN_AT + index] ^= byte);
}
