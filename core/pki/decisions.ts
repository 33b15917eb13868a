// What an administrator does to a tree: trust, reject and import.

import { createHash } from "node:crypto";
import { dirname } from "node:path";
import { syncNow, writeDurablyNow } from "../base/durable_file.ts";
import { Refusal } from "../base/errors.ts";
import { exists, removeIfThere } from "../base/files.ts";
import { quote } from "../base/text.ts";
import { formatTime } from "./dates.ts";
import { fileStem, type Folder } from "./folders.ts";
import type { RevocationList } from "./revocation_list.ts";
import { isRecord, type StoredFile, type Tree } from "./tree.ts";
import { holds } from "./validation.ts";
import type { Certificate, CertificateContents } from "./x509.ts";

const MIN_THUMBPRINT_DIGITS = 8;
const MAX_IMPORTED_OBJECTS = 100;

/** Those with this file name, or whose thumbprint starts so, in any letter case and with or without separators. */
export function findCertificates(files: StoredFile[], id: string): Certificate[] {
  const digits = id.toLowerCase().replace(/[:\s]/g, "");
  const found = files.flatMap(({ name, certificates }) =>
    certificates.filter(({ thumbprint }) =>
      name === id.split("/").at(-1) || (digits.length >= MIN_THUMBPRINT_DIGITS && thumbprint.startsWith(digits))
    )
  );
  return [...new Map(found.map((certificate) => [certificate.digest, certificate])).values()];
}

/** Puts the certificate in that folder and takes it out of the others. Returns its path. */
export function place(tree: Tree, certificate: Certificate, folder: Folder): string {
  const holders = tree.files().filter(({ certificates }) => holds(certificates, certificate));
  const kept = holders.find((file) => file.folder === folder && !isRecord(file));
  const others = holders.filter((file) => file !== kept);
  const isBundle = ({ certificates, lists }: StoredFile): boolean => certificates.length + lists.length > 1;
  // A rejection outranks whatever a bundle says, so only then may the bundle stay.
  const bundle = folder.endsWith("rejected") ? undefined : others.find(isBundle);
  if (bundle !== undefined && bundle.folder !== folder && bundle.folder !== "issuers/trusted") {
    throw new Refusal(
      "invalid",
      `It is one of several in ${quote(bundle.name)}, in ${bundle.folder}. Split that file.`,
    );
  }
  const stem = fileStem(certificate.subject.commonName, certificate.thumbprint);
  const path = kept?.path ?? freePath(tree.pathOf(folder, stem), ".der");
  if (kept === undefined) writeDurablyNow(path, certificate.der, 0o644);
  for (const file of others.filter((file) => !isBundle(file))) {
    removeIfThere(file.path);
    syncNow(dirname(file.path));
  }
  return path;
}

/** Returns the paths. An authority that comes with something that it has signed is taken only as an issuer. */
export function importContents(tree: Tree, { certificates, lists }: CertificateContents, asIssuer: boolean): string[] {
  if (certificates.length + lists.length > MAX_IMPORTED_OBJECTS) {
    throw new Refusal("tooLarge", `The file holds more than ${MAX_IMPORTED_OBJECTS} certificates and CRLs. Split it.`);
  }
  if (asIssuer) certificates.forEach(requireAuthority);
  const files = tree.files();
  const known = files.filter(({ folder }) => folder.endsWith("trusted")).flatMap((file) => file.certificates);
  const newestLast = lists.toSorted((a, b) => a.isNewerThan(b) ? 1 : -1);
  const issuers = newestLast.map((list) => issuerOfNewList(list, [...certificates, ...known], files));
  const paths = certificates.flatMap((certificate) => {
    const isLink = certificates.some((other) => other.digest !== certificate.digest && other.isIssuedBy(certificate));
    if (!isLink || asIssuer) return place(tree, certificate, asIssuer ? "issuers/trusted" : "trusted");
    // What was decided about this authority stands.
    const isDecided = files.some((file) => !isRecord(file) && holds(file.certificates, certificate));
    return isDecided ? [] : place(tree, certificate, "issuers/trusted");
  });
  return [...paths, ...newestLast.map((list, index) => saveList(tree, list, issuers[index]))];
}

export function requireAuthority({ isAuthority, subject }: Certificate): void {
  if (isAuthority) return;
  throw new Refusal("invalid", `${quote(subject.text)} is not an authority, so it cannot be an issuer.`);
}

function issuerOfNewList(list: RevocationList, authorities: Certificate[], files: StoredFile[]): Certificate {
  const name = quote(list.issuer.text);
  const issuer = authorities.find((authority) => list.isIssuedBy(authority));
  if (issuer === undefined) {
    throw new Refusal(
      "invalid",
      `No authority in this tree has signed the CRL of ${name}. Import the authority first.`,
    );
  }
  // One dated in the future is a mistake that must not keep the right one out.
  const newer = files.flatMap(({ lists }) => lists).find((other) =>
    other.series === list.series && other.isNewerThan(list) && other.thisUpdateMs <= Date.now() &&
    other.isIssuedBy(issuer)
  );
  if (newer === undefined) return issuer;
  throw new Refusal("invalid", `There is a newer CRL of ${name}, from ${formatTime(newer.thisUpdateMs)}. It stays.`);
}

/** A list replaces the one of its series that was last imported for its authority. */
function saveList(tree: Tree, list: RevocationList, issuer: Certificate): string {
  const isTrusted = tree.files().some((file) => file.folder === "trusted" && holds(file.certificates, issuer));
  const id = list.series === ""
    ? issuer.thumbprint
    : createHash("sha1").update(issuer.der).update(list.series).digest("hex");
  const name = `${fileStem(issuer.subject.commonName, id)}.crl`;
  const [path, otherPath] = (isTrusted ? ["crl", "issuers/crl"] as const : ["issuers/crl", "crl"] as const)
    .map((folder) => tree.pathOf(folder, name));
  writeDurablyNow(path, list.der, 0o644);
  removeIfThere(otherPath);
  return path;
}

function freePath(stem: string, extension: string): string {
  let path = stem + extension;
  for (let number = 2; exists(path); number++) path = `${stem}-${number}${extension}`;
  return path;
}
