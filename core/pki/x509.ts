// Certificates, parsed into the facts that they are judged by, and the files that hold them.

import { createHash, createPublicKey, type KeyObject } from "node:crypto";
import { attempt } from "../base/attempt.ts";
import { Der, TAG } from "./der.ts";
import { isCertificateBlock, unbundle } from "./key_files.ts";
import {
  formatHost,
  type GeneralName,
  type Name,
  type NameConstraints,
  readGeneralName,
  readName,
  readNameConstraints,
} from "./names.ts";
import { readBlocks, toPem } from "./pem.ts";
import { type PolicyTerms, readPolicyTerms } from "./policies.ts";
import { RevocationList } from "./revocation_list.ts";
import { ALL_REASONS, distributionNames, Extensions, Signed } from "./signed.ts";

export const MAX_CERTIFICATE_BYTES = 16 * 1024;

const KEY_USAGES = [
  "digitalSignature",
  "nonRepudiation",
  "keyEncipherment",
  "dataEncipherment",
  "keyAgreement",
  "keyCertSign",
  "cRLSign",
] as const;
export type KeyUsage = typeof KEY_USAGES[number];

/** Which CRLs speak for a certificate (RFC 5280 4.2.1.13). */
export interface DistributionPoint {
  names: GeneralName[];
  reasons: number;
  /** The key of the name of the CRL's issuer. */
  issuerKey: string;
  /** Whether the certificate names that issuer, which may then be another than its own. */
  isIndirect: boolean;
}

export class Certificate extends Signed {
  readonly version: number;
  /** SHA-1 in hexadecimal, as OPC UA tools show it. It only names a certificate: `digest` tells two apart. */
  readonly thumbprint: string;
  /** Of the signed part alone, since anyone can spell a signature in another way. */
  readonly digest: string;
  readonly subject: Name;
  readonly subjectKeyId: string | undefined;
  readonly serial: string;
  readonly notBeforeMs: number;
  readonly notAfterMs: number;
  readonly publicKey: KeyObject;
  readonly isAuthority: boolean;
  readonly maxPathLength: number;
  readonly extendedKeyUsages: string[] | undefined;
  readonly altNames: GeneralName[];
  readonly nameConstraints: NameConstraints | undefined;
  readonly policyTerms: PolicyTerms;
  readonly distributionPoints: DistributionPoint[];
  /** The id of an extension that must not be ignored, and that Sluice does not evaluate. */
  readonly unhandledExtension: string | undefined;
  readonly #keyUsageFlags: number | undefined;

  /** Throws unless it is a well-formed certificate (RFC 5280 4.1). */
  constructor(der: Uint8Array) {
    if (der.length > MAX_CERTIFICATE_BYTES) throw new Error(`a certificate is over ${MAX_CERTIFICATE_BYTES} bytes`);
    const [content] = Der.parse(der);
    const [serial, algorithm, issuer, [notBefore, notAfter], subject, keyInfo] = content.parts
      .filter(({ contextNumber }) => contextNumber === undefined);
    const extensions = new Extensions(content.field(3)?.parts[0]);
    super(der, readName(issuer), algorithm, extensions);
    this.version = (content.field(0)?.parts[0].count ?? 0) + 1;
    this.thumbprint = createHash("sha1").update(der).digest("hex");
    this.digest = createHash("sha256").update(content.whole).digest("hex");
    this.subject = readName(subject);
    this.subjectKeyId = extensions.get("subjectKeyId")?.content.toHex();
    this.serial = serial.integerKey;
    this.notBeforeMs = notBefore.timeMs;
    this.notAfterMs = notAfter.timeMs;
    this.publicKey = createPublicKey(toPem("PUBLIC KEY", keyInfo.whole));
    const constraints = extensions.get("basicConstraints")?.parts;
    // A root of version 1 has no way to say what it is.
    this.isAuthority = constraints?.some(({ tag, isTrue }) => tag === TAG.boolean && isTrue) ??
      (this.version === 1 && this.isSelfIssued);
    this.maxPathLength = constraints?.find(({ tag }) => tag === TAG.integer)?.count ?? Infinity;
    this.#keyUsageFlags = extensions.get("keyUsage")?.flags;
    this.extendedKeyUsages = extensions.get("extendedKeyUsage")?.parts.map(({ oid }) => oid);
    this.altNames = extensions.get("altNames")?.parts.map(readGeneralName) ?? [];
    const nameConstraints = extensions.get("nameConstraints");
    this.nameConstraints = nameConstraints && readNameConstraints(nameConstraints);
    this.policyTerms = readPolicyTerms(extensions);
    this.distributionPoints = readDistributionPoints(extensions, this.issuer);
    this.unhandledExtension = extensions.unhandled;
  }

  get uris(): string[] {
    return this.altNames.filter(({ kind }) => kind === "uri").map(({ value }) => value);
  }

  /** DNS names and IP addresses. */
  get hostnames(): string[] {
    return this.altNames.filter(({ kind }) => kind === "dns" || kind === "ip").map(formatHost);
  }

  /** True of a root, and also of an authority's new key under its old one. */
  get isSelfIssued(): boolean {
    return this.subject.key === this.issuer.key;
  }

  get isSelfSigned(): boolean {
    return this.isIssuedBy(this);
  }

  get statesKeyUsage(): boolean {
    return this.#keyUsageFlags !== undefined;
  }

  /** A certificate that states no key usage allows all. */
  allows(usage: KeyUsage): boolean {
    return ((this.#keyUsageFlags ?? 0xffff) & (0x8000 >> KEY_USAGES.indexOf(usage))) !== 0;
  }
}

/** The last is the one that every certificate has: its issuer, by any of its names (RFC 5280 6.3.3). */
function readDistributionPoints(extensions: Extensions, issuer: Name): DistributionPoint[] {
  const stated = extensions.get("distributionPoints")?.parts.map((point) => {
    const issuers = point.field(2)?.parts.map(readGeneralName);
    const issuerKey = issuers?.find(({ kind }) => kind === "directory")?.value ?? issuer.key;
    const names = distributionNames(point, issuerKey) ?? issuers ?? [];
    return { names, reasons: point.field(1)?.flags ?? ALL_REASONS, issuerKey, isIndirect: issuers !== undefined };
  });
  const altNames = extensions.get("issuerAltNames")?.parts.map(readGeneralName) ?? [];
  const names: GeneralName[] = [{ kind: "directory", value: issuer.key }, ...altNames];
  return [...stated ?? [], { names, reasons: ALL_REASONS, issuerKey: issuer.key, isIndirect: false }];
}

export interface CertificateContents {
  certificates: Certificate[];
  lists: RevocationList[];
}

/** Throws, with the end of a sentence that starts with the file's name, unless it holds at least one of either. */
export function readContents(bytes: Uint8Array): CertificateContents {
  const contents: CertificateContents = { certificates: [], lists: [] };
  for (const block of readBlocks(bytes).flatMap(unbundle)) {
    const [mayBeCertificate, mayBeList] = [isCertificateBlock(block), (block.label ?? "X509 CRL") === "X509 CRL"];
    const certificate = mayBeCertificate && attempt(() => new Certificate(block.der));
    const list = mayBeList && !certificate && attempt(() => new RevocationList(block.der));
    if (certificate) contents.certificates.push(certificate);
    else if (list) contents.lists.push(list);
    else if (mayBeCertificate || mayBeList) {
      throw new Error("it holds something that is not a readable certificate or CRL");
    }
  }
  if (contents.certificates.length + contents.lists.length > 0) return contents;
  throw new Error("it holds no certificate or CRL in PEM or DER");
}
