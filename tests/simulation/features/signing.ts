// Keys and signatures in minisign's format, made with no code of the gateway's.

import { Buffer } from "node:buffer";
import { createHash, createPrivateKey, createPublicKey, sign } from "node:crypto";

const KEY_ID = "12345678";

/** Every run has the same keys, since each is made from one repeated byte. */
function keyOf(seedByte) {
  // This is PKCS #8 for Ed25519.
  const der = Buffer.concat([Buffer.from("302e020100300506032b657004220420", "hex"), Buffer.alloc(32, seedByte)]);
  const privateKey = createPrivateKey({ key: der, format: "der", type: "pkcs8" });
  const { x } = createPublicKey(privateKey).export({ format: "jwk" });
  return {
    publicKey: Buffer.concat([Buffer.from(`Ed${KEY_ID}`), Buffer.from(x, "base64url")]).toString("base64"),
    sign: (message) => sign(null, message, privateKey),
  };
}

export const [OFFICE_KEY, OTHER_KEY] = [keyOf(0), keyOf(1)];

/** The text of a .minisig file. */
export function signatureOf(content, { sign }) {
  const signature = sign(createHash("blake2b512").update(content).digest());
  const [block, overComment] = [
    Buffer.concat([Buffer.from(`ED${KEY_ID}`), signature]),
    sign(Buffer.concat([signature, Buffer.from("a build")])),
  ].map((bytes) => bytes.toString("base64"));
  return `untrusted comment: none\n${block}\ntrusted comment: a build\n${overComment}\n`;
}
