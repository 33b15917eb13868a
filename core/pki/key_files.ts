// Reads certificates and private keys with the runtime's own cryptography, so that MQTT can use it at little cost.

import { Buffer } from "node:buffer";
import { createPrivateKey, createPublicKey, type KeyObject, X509Certificate } from "node:crypto";
import { attempt } from "../base/attempt.ts";
import { readAtMost } from "../base/bounded_read.ts";
import { messageOf, UserError } from "../base/errors.ts";
import { Der, TAG } from "./der.ts";
import { MAX_FILE_BYTES, type PemBlock, readBlocks, toPem } from "./pem.ts";

const PKCS7_SIGNED_DATA = "1.2.840.113549.1.7.2";
const PKCS7_DATA = "1.2.840.113549.1.7.1";
const ENCRYPTED_LABEL = "ENCRYPTED PRIVATE KEY";
const PLAIN_LABELS = ["PRIVATE KEY", "RSA PRIVATE KEY", "EC PRIVATE KEY"];

/** What this module throws completes a sentence that starts with the file's name. */
export async function readPkiFile(path: string): Promise<Uint8Array> {
  try {
    const bytes = await readAtMost((await Deno.open(path)).readable, MAX_FILE_BYTES);
    if (bytes === undefined) throw new Error(`it is larger than ${MAX_FILE_BYTES} bytes`);
    return bytes;
  } catch (error) {
    throw new Error(error instanceof Deno.errors.NotFound ? "there is no such file" : messageOf(error));
  }
}

export function isCertificateBlock({ label }: PemBlock): boolean {
  return label === undefined || label === "CERTIFICATE" || label === "X509 CERTIFICATE";
}

/** What a PKCS#7 file holds (RFC 5652 5.1), whatever its label, since Windows calls it a certificate. Or else the block. */
export function unbundle(block: PemBlock): PemBlock[] {
  const unpacked = attempt(() => {
    const [{ oid }, [signedData]] = Der.parse(block.der);
    if (oid !== PKCS7_SIGNED_DATA) return undefined;
    return ["CERTIFICATE", "X509 CRL"].flatMap((label, number) =>
      signedData.field(number)?.parts.map(({ whole }) => ({ label, headers: [], der: Buffer.from(whole) })) ?? []
    );
  });
  return unpacked ?? [block];
}

export function isPkcs12(bytes: Uint8Array): boolean {
  return attempt(() => {
    const [version, [{ oid }]] = Der.parse(readBlocks(bytes)[0].der);
    return version.tag === TAG.integer && oid === PKCS7_DATA;
  }) ?? false;
}

/** The blocks of any file. The password is for PKCS#12. */
export async function openBlocks(bytes: Uint8Array, password: string | undefined): Promise<PemBlock[]> {
  const blocks = readBlocks(bytes);
  return isPkcs12(bytes) ? await (await import("./pkcs12.ts")).openPkcs12(blocks[0].der, password) : blocks;
}

export function readCertificates(bytes: Uint8Array): X509Certificate[] {
  return certificatesIn(readBlocks(bytes));
}

export function certificatesIn(allBlocks: PemBlock[]): X509Certificate[] {
  const blocks = allBlocks.flatMap(unbundle).filter(isCertificateBlock);
  try {
    if (blocks.length > 0) return blocks.map(({ der }) => new X509Certificate(der));
  } catch {
    // The runtime's message names nothing that a user could mend.
  }
  throw new Error("it holds no readable certificate");
}

/** Takes PKCS#8, PKCS#12 and the traditional forms, encrypted or not. */
export async function readPrivateKey(bytes: Uint8Array, password: string | undefined): Promise<KeyObject> {
  const blocks = (await openBlocks(bytes, password)).filter(({ label }) => label?.endsWith("PRIVATE KEY") ?? true);
  if (blocks.length === 0) throw new Error("it holds no private key in PEM or DER");
  if (blocks.length > 1) throw new Error("it holds more than one private key");
  const [{ label: givenLabel, der, headers }] = blocks;
  for (const label of givenLabel === undefined ? [...PLAIN_LABELS, ENCRYPTED_LABEL] : [givenLabel]) {
    try {
      const plain = label === ENCRYPTED_LABEL && password !== undefined &&
        await (await import("./encrypted_key.ts")).decryptPkcs8(der, password);
      if (plain) return createPrivateKey(toPem("PRIVATE KEY", plain));
      return createPrivateKey({ key: toPem(label, der, headers), passphrase: password });
    } catch (error) {
      if (error instanceof UserError) throw error;
    }
  }
  throw new Error(`it holds no private key that opens ${password === undefined ? "without a" : "with this"} password`);
}

export function isKeyOf(publicKey: KeyObject, privateKey: KeyObject): boolean {
  const [first, second] = [publicKey, createPublicKey(privateKey)]
    .map((key) => key.export({ type: "spki", format: "der" }));
  return first.equals(second);
}
