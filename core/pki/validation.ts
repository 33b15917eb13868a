// Whether a peer's certificate is acceptable, by RFC 5280 6 and in the order of OPC UA part 4, 6.1.3.
// No I/O, and no clock.

import { Buffer } from "node:buffer";
import { isClockSet } from "../base/clock.ts";
import { quote } from "../base/text.ts";
import { EARLIEST_TIME_MS, formatTime } from "./dates.ts";
import { formatHost, type GeneralName, isAllowed } from "./names.ts";
import { satisfiesPolicies } from "./policies.ts";
import { type Revocation, revocationOf } from "./revocation.ts";
import type { RevocationList } from "./revocation_list.ts";
import type { Certificate } from "./x509.ts";

export const MAX_CHAIN_LENGTH = 8;
// Authorities that share a name can be arranged in very many orders.
const MAX_SEARCH_STEPS = 100;
// The signer of a CRL has a CRL of its own, which may have yet another signer.
const MAX_NESTED_CRL_SIGNERS = 3;
const MIN_RSA_BITS = 2048;
const MAX_APPLICATION_RSA_BITS = 4096;
const [SERVER_AUTH, CLIENT_AUTH, ANY_USAGE] = ["1.3.6.1.5.5.7.3.1", "1.3.6.1.5.5.7.3.2", "2.5.29.37.0"];

/** An OPC UA application encrypts with its key. A user or a TLS client only signs. A server is one that Sluice dials. */
export type Purpose = "application" | "signer" | "server";

/** OPC UA's status codes, less their "BadCertificate". */
export type FaultCode =
  | "Invalid"
  | "ChainIncomplete"
  | "PolicyCheckFailed"
  | "Untrusted"
  | `${"" | "Issuer"}${"TimeInvalid" | "UseNotAllowed" | "RevocationUnknown" | "Revoked"}`;

export interface ChainFault {
  code: FaultCode;
  /** The cause and the fix. */
  reason: string;
  /** Whether a signature is not that of the authority that it names. */
  isForged?: boolean;
}

export interface TrustLists {
  /** Accepted, with all that they have signed. */
  trusted: Certificate[];
  /** They complete a chain, and lend it no trust. */
  issuers: Certificate[];
  /** Refused, with all that they have signed. */
  banned: Certificate[];
  lists: RevocationList[];
  /** The name of a file among the revocation lists that cannot be read, and so might revoke anything. */
  unreadableList?: string;
}

export interface Rules {
  purpose: Purpose;
  requireCrls: boolean;
  nowMs: number;
}

export interface ChainVerdict {
  /** From the peer's certificate upwards, as far as it could be built. */
  chain: Certificate[];
  /** Absent if it is accepted. */
  fault?: ChainFault;
}

interface Inquiry {
  trust: TrustLists;
  rules: Rules;
  /** All that may be in a chain, or have signed a CRL. */
  known: Certificate[];
  stepsLeft: number;
  /** The signers of CRLs whose own chains are being judged. One may vouch for its own standing. */
  crlSigners: Certificate[];
}

/** `presented` is the peer's certificate, and then any authorities that it sent along. */
export function validate([leaf, ...sent]: Certificate[], trust: TrustLists, rules: Rules): ChainVerdict {
  const byDigest = new Map([...sent, ...trust.banned, ...trust.issuers, ...trust.trusted].map((it) => [it.digest, it]));
  const known = [...byDigest.values()].reverse();
  const inquiry: Inquiry = { trust, rules, known, stepsLeft: MAX_SEARCH_STEPS, crlSigners: [] };
  let refusal: ChainVerdict | undefined;
  for (const chain of chainsFrom([leaf], inquiry)) {
    const isComplete = endsAtAnchor(chain, inquiry);
    const fault = isComplete ? judge(chain, inquiry, PEER_STEPS) : explainGap(chain.at(-1)!, known);
    if (fault === undefined) return { chain };
    if (refusal === undefined || (isComplete && !endsAtAnchor(refusal.chain, inquiry))) refusal = { chain, fault };
  }
  return refusal!;
}

/** OPC UA wants a root. For a server, any certificate that was given as its authority will do. */
function endsAtAnchor(chain: Certificate[], { trust, rules }: Inquiry): boolean {
  const top = chain.at(-1)!;
  const isGiven = ({ der }: Certificate): boolean => Buffer.compare(der, top.der) === 0;
  return (rules.purpose === "server" && trust.trusted.some(isGiven)) || top.isSelfSigned;
}

/** Every way up, each ending at an anchor or where no issuer is known. */
function* chainsFrom(chain: Certificate[], inquiry: Inquiry): Generator<Certificate[]> {
  const top = chain.at(-1)!;
  const mayGrow = !endsAtAnchor(chain, inquiry) && chain.length < MAX_CHAIN_LENGTH && inquiry.stepsLeft > 0;
  if (mayGrow) inquiry.stepsLeft--;
  const issuers = mayGrow ? inquiry.known.filter((it) => !holds(chain, it) && top.isIssuedBy(it)) : [];
  if (issuers.length === 0) yield chain;
  for (const issuer of issuers) yield* chainsFrom([...chain, issuer], inquiry);
}

export function holds(certificates: readonly Certificate[], { digest }: Certificate): boolean {
  return certificates.some((other) => other.digest === digest);
}

function explainGap(top: Certificate, authorities: Certificate[]): ChainFault {
  const [subject, issuer] = [quote(top.subject.text), quote(top.issuer.text)];
  if (top.hash === undefined) return weakSignature(top);
  const claimed = [top, ...authorities].filter((it) => top.namesAsIssuer(it));
  if (claimed.length === 0) {
    return { code: "ChainIncomplete", reason: `the authority ${issuer} is unknown. Import its certificate.` };
  }
  if (claimed.some((it) => top.isIssuedBy(it))) {
    return { code: "ChainIncomplete", reason: `the chain reaches no root within ${MAX_CHAIN_LENGTH} certificates.` };
  }
  const reason =
    `the signature on ${subject} is not that of ${issuer}. It is forged, or from another key of that name.`;
  return { code: "Invalid", reason, isForged: true };
}

type Step = (link: Link) => ChainFault | undefined;

const PATH_STEPS = [checkTime, checkAuthority, checkNames, checkPolicies];
const REVOCATION_STEPS = [checkRevoked, checkRevocationKnown];
const PEER_STEPS: Step[] = [
  checkStrength,
  checkNotBanned,
  checkTrust,
  ...PATH_STEPS,
  checkPurpose,
  ...REVOCATION_STEPS,
];
const CRL_SIGNER_STEPS: Step[] = [checkStrength, checkNotBanned, ...PATH_STEPS, ...REVOCATION_STEPS];

function judge(chain: Certificate[], inquiry: Inquiry, steps: Step[]): ChainFault | undefined {
  const { trust, rules } = inquiry;
  for (const step of steps) {
    for (const [depth, certificate] of chain.entries()) {
      const [name, prefix] = [quote(certificate.subject.text), depth === 0 ? "" as const : "Issuer" as const];
      const fault = step({ certificate, name, prefix, depth, chain, trust, rules, inquiry });
      if (fault !== undefined) return fault;
    }
  }
}

interface Link {
  certificate: Certificate;
  name: string;
  prefix: "" | "Issuer";
  /** 0 for the peer's own certificate. */
  depth: number;
  chain: Certificate[];
  trust: TrustLists;
  rules: Rules;
  inquiry: Inquiry;
}

function weakSignature({ subject }: Certificate): ChainFault {
  const reason = `${quote(subject.text)} has a weak or unknown kind of signature. Issue it with SHA-256.`;
  return { code: "PolicyCheckFailed", reason };
}

function checkStrength({ certificate, name, depth, chain, rules }: Link): ChainFault | undefined {
  const { publicKey, hash, unhandledExtension } = certificate;
  if (unhandledExtension !== undefined) {
    const reason = `${name} has the extension ${quote(unhandledExtension)}, which Sluice cannot evaluate.`;
    return { code: "Invalid", reason };
  }
  // Nothing rests on a root's signature of itself.
  if (hash === "sha1" && (depth < chain.length - 1 || (depth === 0 && rules.purpose !== "server"))) {
    return weakSignature(certificate);
  }
  const rsaBits = publicKey.asymmetricKeyDetails?.modulusLength;
  if (rsaBits !== undefined && rsaBits < MIN_RSA_BITS) {
    return { code: "PolicyCheckFailed", reason: `${name} has a key of ${rsaBits} bits. Use ${MIN_RSA_BITS} or more.` };
  }
}

function checkNotBanned({ certificate, name, trust }: Link): ChainFault | undefined {
  if (!holds(trust.banned, certificate)) return undefined;
  return { code: "Untrusted", reason: `${name} was put in a rejected folder. To undo that, trust it.` };
}

function checkTrust({ name, depth, chain, trust }: Link): ChainFault | undefined {
  if (depth < chain.length - 1 || chain.some((link) => holds(trust.trusted, link))) return undefined;
  const reason = depth === 0
    ? "it is not in the trusted folder. If it is yours, trust it."
    : `neither it nor its authority ${name} is in the trusted folder. If it is yours, trust one of them.`;
  return { code: "Untrusted", reason };
}

// An unset clock cannot tell that something is not valid yet, but it is certainly no earlier than this program.
const hasEnded = (endMs: number, nowMs: number): boolean => endMs < Math.max(nowMs, EARLIEST_TIME_MS);
const isToCome = (startMs: number, nowMs: number): boolean => isClockSet(nowMs) && nowMs < startMs;

function checkTime({ certificate, name, prefix, rules: { nowMs, purpose } }: Link): ChainFault | undefined {
  const { notBeforeMs, notAfterMs } = certificate;
  const refuse = (cause: string, fix: string): ChainFault => ({
    code: `${prefix}TimeInvalid`,
    // Only the day, so that a peer which keeps trying gets the same line in the log.
    reason: `${name} ${cause}, and this gateway's clock says ${formatTime(nowMs).slice(0, 10)}. ${fix}`,
  });
  if (hasEnded(notAfterMs, nowMs)) return refuse(`expired at ${formatTime(notAfterMs)}`, "Renew it, or set the clock.");
  // Clients are let in without a clock, since one of them may have come to set it.
  if (purpose === "server" ? nowMs < notBeforeMs : isToCome(notBeforeMs, nowMs)) {
    return refuse(`is not valid before ${formatTime(notBeforeMs)}`, "Set this gateway's clock.");
  }
}

function misuse({ prefix, name }: Link, cause: string): ChainFault {
  return { code: `${prefix}UseNotAllowed`, reason: `${name} ${cause}` };
}

function checkAuthority(link: Link): ChainFault | undefined {
  const { certificate, depth, chain } = link;
  if (depth === 0) return undefined;
  const isMarked = certificate.isAuthority && (certificate.version === 3 || depth === chain.length - 1);
  if (!isMarked || !certificate.allows("keyCertSign")) {
    return misuse(link, "has signed a certificate, but is not an authority (CA:TRUE and keyCertSign).");
  }
  const below = chain.slice(1, depth).filter(({ isSelfIssued }) => !isSelfIssued).length;
  if (below <= certificate.maxPathLength) return undefined;
  return misuse(link, `allows ${certificate.maxPathLength} authorities below it, and the chain has ${below}.`);
}

/** RFC 5280 6.1.3 (b) and (c). */
function checkNames({ certificate, name, depth, chain }: Link): ChainFault | undefined {
  if (depth > 0 && certificate.isSelfIssued) return undefined;
  const { subject: { key, emails, commonName }, altNames } = certificate;
  const names: GeneralName[] = [...altNames, ...emails.map((value) => ({ kind: "email" as const, value }))];
  if (key !== "") names.push({ kind: "directory", value: key });
  // With no other host name, TLS takes the common name for one.
  const isNamedAsHost = /^[\w*-]+(\.[\w-]+)+\.?$/.test(commonName) && !altNames.some(({ kind }) => kind === "dns");
  if (depth === 0 && isNamedAsHost) names.push({ kind: "dns", value: commonName });
  for (const { nameConstraints, subject } of chain.slice(depth + 1)) {
    const barred = nameConstraints && names.find((each) => !isAllowed(each, nameConstraints));
    if (barred === undefined) continue;
    const what = barred.kind === "directory" ? "its subject" : `the name ${quote(formatHost(barred))}`;
    const reason = `the name constraints of ${quote(subject.text)} do not allow ${name} ${what}. Issue it anew.`;
    return { code: "Invalid", reason };
  }
}

function checkPolicies({ name, depth, chain }: Link): ChainFault | undefined {
  if (depth > 0 || satisfiesPolicies(chain.slice(0, -1).reverse())) return undefined;
  return { code: "Invalid", reason: `${name} lacks a certificate policy that its authorities require. Issue it anew.` };
}

function checkPurpose(link: Link): ChainFault | undefined {
  const { certificate, name, depth, chain, trust, rules: { purpose } } = link;
  const rsaBits = certificate.publicKey.asymmetricKeyDetails?.modulusLength ?? Infinity;
  if (depth === 0 && purpose === "application" && rsaBits > MAX_APPLICATION_RSA_BITS) {
    const reason = `${name} needs an RSA key of ${MIN_RSA_BITS} to ${MAX_APPLICATION_RSA_BITS} bits for OPC UA.`;
    return { code: "PolicyCheckFailed", reason };
  }
  // Many OPC UA clients come with a web server's certificate. Whoever has trusted that very one has allowed its use.
  if (purpose === "application" && holds(trust.trusted, chain[0])) return undefined;
  const [role, usage, usageId] = purpose === "server"
    ? ["servers", "serverAuth", SERVER_AUTH]
    : ["clients", "clientAuth", CLIENT_AUTH];
  if (certificate.extendedKeyUsages?.some((id) => id === usageId || id === ANY_USAGE) === false) {
    return misuse(link, `is not for ${role}. Issue it with the extended key usage ${usage}.`);
  }
  if (depth > 0) return undefined;
  const mayExchangeKeys = certificate.allows("keyEncipherment") || certificate.allows("keyAgreement");
  if (!certificate.allows("digitalSignature") && !(purpose === "server" && mayExchangeKeys)) {
    return misuse(link, "needs the key usage digitalSignature.");
  }
  if (purpose !== "application" || (certificate.statesKeyUsage && certificate.allows("dataEncipherment"))) return;
  return misuse(link, "needs the key usage dataEncipherment. Issue it with that, or trust this very certificate.");
}

function revocationAt({ certificate, depth, chain, trust, rules: { nowMs }, inquiry }: Link): Revocation {
  const issuer = chain[depth + 1] ?? certificate;
  // Another key must be certified under the same root (RFC 5280 6.3.3 (f)).
  const isSoundSigner = (signer: Certificate): boolean => {
    if (signer === issuer || signer === chain.at(-1) || holds(inquiry.crlSigners, signer)) return true;
    const inner = { ...inquiry, stepsLeft: MAX_CHAIN_LENGTH * 2, crlSigners: [...inquiry.crlSigners, signer] };
    return inner.crlSigners.length <= MAX_NESTED_CRL_SIGNERS &&
      chainsFrom([signer], inner)
        .some((path) => holds([path.at(-1)!], chain.at(-1)!) && judge(path, inner, CRL_SIGNER_STEPS) === undefined);
  };
  return revocationOf(certificate, trust.lists, {
    isAuthentic: (list) =>
      [issuer, ...inquiry.known].some((it) => it.allows("cRLSign") && list.isIssuedBy(it) && isSoundSigner(it)),
    isMeant: (list) => list.namesAsIssuer(issuer) || inquiry.known.some((it) => !it.isAuthority && list.isIssuedBy(it)),
    isCurrent: (list) => !hasEnded(list.nextUpdateMs, nowMs) && !isToCome(list.thisUpdateMs, nowMs),
  });
}

function checkRevoked(link: Link): ChainFault | undefined {
  if (revocationAt(link) !== "revoked") return undefined;
  const { certificate, name, prefix } = link;
  return { code: `${prefix}Revoked`, reason: `${name} was revoked by ${quote(certificate.issuer.text)}.` };
}

function checkRevocationKnown(link: Link): ChainFault | undefined {
  const { certificate, prefix, depth, chain, trust, rules: { requireCrls } } = link;
  const revocation = depth === chain.length - 1 ? "clear" : revocationAt(link);
  if (revocation === "clear") return undefined;
  const issuer = quote(certificate.issuer.text);
  const refuse = (reason: string): ChainFault => ({ code: `${prefix}RevocationUnknown`, reason });
  if (revocation === "stale") {
    return refuse(`the CRL of ${issuer} is out of date or not valid yet. Import a current one, or set the clock.`);
  }
  if (revocation === "doubtful") {
    const fix = "Import a full one, and the certificate of the key that signed it.";
    return refuse(`the CRL of ${issuer} is partial, or not validly signed by it. ${fix}`);
  }
  if (trust.unreadableList !== undefined) {
    return refuse(`${quote(trust.unreadableList)} cannot be read, and may be the CRL of ${issuer}. Replace it.`);
  }
  // Whoever has trusted this very certificate can take that back without a list.
  if (!requireCrls || holds(trust.trusted, chain[0])) return undefined;
  return refuse(`there is no CRL of ${issuer}. Import one, even if it is empty, or set pki.requireCrls to false.`);
}
