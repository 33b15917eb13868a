// Verifies a signature in minisign's format: Ed25519 over the BLAKE2b-512 of a file, and again over a trusted comment.

import { createHash, createPublicKey, verify } from "node:crypto";
import { attempt } from "../../base/attempt.ts";
import { Refusal } from "../../base/errors.ts";

export const MAX_SIGNATURE_BYTES = 4096;
const [ID_START, ID_END, SIGNATURE_BYTES] = [2, 10, 64];
const SIGN = 'Sign it with "minisign -Sm FILE".';

export interface Signature {
  /** It is the same whenever one key signs one file. */
  id: string;
  /** Throws a Refusal unless the signature is that of this file. */
  verify(path: string): Promise<void>;
}

export function keyIdOf(publicKey: string): string {
  return Uint8Array.fromBase64(publicKey).slice(ID_START, ID_END).toHex();
}

/** Verifies a bare Ed25519 signature. */
export function isSignedBy(publicKey: string, message: Uint8Array, signature: Uint8Array): boolean {
  const x = Uint8Array.fromBase64(publicKey).slice(ID_END).toBase64({ alphabet: "base64url", omitPadding: true });
  const key = { key: { kty: "OKP", crv: "Ed25519", x }, format: "jwk" } as const;
  return attempt(() => verify(null, message, createPublicKey(key), signature)) === true;
}

/** Throws a Refusal for anything but a signature by one of the keys, so that nothing need be downloaded for a stranger's. */
export function readSignature(text: string, publicKeys: readonly string[]): Signature {
  const [, first, comment, second] = /^.*\r?\n(\S+)\r?\ntrusted comment: (.*)\r?\n(\S+)\s*$/.exec(text) ?? [];
  const [block, overComment] = [first, second].map((line) => attempt(() => Uint8Array.fromBase64(line)));
  if (block?.length !== ID_END + SIGNATURE_BYTES || overComment?.length !== SIGNATURE_BYTES) {
    throw new Refusal("invalid", `The signature is not in minisign's format. ${SIGN}`);
  }
  if (block[0] !== 0x45 || block[1] !== 0x44) {
    throw new Refusal("invalid", `The signature is of the legacy kind. ${SIGN}`);
  }
  const signature = block.slice(ID_END);
  const key = publicKeys.find((key) =>
    keyIdOf(key) === block.slice(ID_START, ID_END).toHex() &&
    isSignedBy(key, Uint8Array.of(...signature, ...new TextEncoder().encode(comment)), overComment)
  );
  if (key === undefined) {
    throw new Refusal(
      "invalid",
      "The signature is not by the key in upgrade.publicKey, or without that in fleet.publicKey. Sign it with that key.",
    );
  }
  return {
    id: signature.toHex(),
    async verify(path): Promise<void> {
      const hash = createHash("blake2b512");
      for await (const chunk of (await Deno.open(path)).readable) hash.update(chunk);
      if (isSignedBy(key, hash.digest(), signature)) return;
      throw new Refusal("invalid", "The file is not the one that was signed. It may be damaged: send it again.");
    },
  };
}
