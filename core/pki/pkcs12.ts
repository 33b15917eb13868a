// Opens a .pfx or .p12 file (RFC 7292).

import { Buffer } from "node:buffer";
import { createHash, createHmac } from "node:crypto";
import { UserError } from "../base/errors.ts";
import { Der } from "./der.ts";
import { decryptWithPassword, derivePkcs12 } from "./encrypted_key.ts";
import type { PemBlock } from "./pem.ts";

const ENCRYPTED_DATA = "1.2.840.113549.1.7.6";
const BAG = "1.2.840.113549.1.12.10.1";
const [KEY_BAG, SHROUDED_KEY_BAG, CERTIFICATE_BAG, CRL_BAG] = [1, 2, 3, 4].map((number) => `${BAG}.${number}`);
const MAC_PURPOSE = 3;
const MAC_HASHES: Record<string, string> = {
  "1.3.14.3.2.26": "sha1",
  "2.16.840.1.101.3.4.2.1": "sha256",
  "2.16.840.1.101.3.4.2.2": "sha384",
  "2.16.840.1.101.3.4.2.3": "sha512",
};
// Each may take a long derivation of a key. Real files have two or three.
const MAX_ENCRYPTED_PARTS = 16;

/** Its certificates, CRLs and keys, all decrypted. What it throws completes a sentence that starts with the file's name. */
export async function openPkcs12(der: Uint8Array, password: string | undefined): Promise<PemBlock[]> {
  let decryptions = 0;
  const decrypt = async (algorithm: Der, data: Der): Promise<Uint8Array> => {
    if (++decryptions > MAX_ENCRYPTED_PARTS) throw new UserError(`it has over ${MAX_ENCRYPTED_PARTS} encrypted parts`);
    return (await decryptWithPassword(algorithm, data.octets, password ?? ""))!;
  };
  try {
    const [, [, [{ octets: content }]], mac] = Der.parse(der);
    if (mac !== undefined) checkMac(content, mac, password ?? "");
    const blocks: PemBlock[] = [];
    const add = (label: string, bytes: Uint8Array): unknown =>
      blocks.push({ label, headers: [], der: Buffer.from(bytes) });
    for (const [type, [part]] of Der.parse(content)) {
      const [, algorithm, data] = type.oid === ENCRYPTED_DATA ? part.parts[1] : [];
      for (const [{ oid }, [bag]] of Der.parse(algorithm ? await decrypt(algorithm, data) : part.octets)) {
        const [first, second] = bag;
        if (oid === KEY_BAG) add("PRIVATE KEY", bag.whole);
        if (oid === SHROUDED_KEY_BAG) add("PRIVATE KEY", await decrypt(first, second));
        if (oid === CERTIFICATE_BAG) add("CERTIFICATE", second.parts[0].octets);
        if (oid === CRL_BAG) add("X509 CRL", second.parts[0].octets);
      }
    }
    return blocks;
  } catch (error) {
    if (error instanceof UserError) throw error;
    throw new Error(`it is a PKCS#12 file that does not open ${password ? "with this" : "without a"} password`);
  }
}

function checkMac(content: Uint8Array, [[[{ oid }], digest], salt, iterations]: Der, password: string): void {
  const hash = MAC_HASHES[oid];
  if (hash === undefined) throw new UserError(`it is sealed by a method that Sluice lacks (${oid.slice(0, 40)})`);
  const derivation = { hash, salt: salt.content, iterations: iterations?.count ?? 1 };
  // Some programs spell the empty password as no bytes, and others as its terminator alone.
  const isIntact = (password === "" ? ["", undefined] : [password]).some((spelling) => {
    const key = derivePkcs12(spelling, derivation, MAC_PURPOSE, createHash(hash).digest().length);
    return createHmac(hash, key).update(content).digest().equals(digest.content);
  });
  if (!isIntact) throw new Error("the seal does not match");
}
