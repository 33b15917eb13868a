import { Der, TAG } from "./der.ts";
import { type GeneralName, type Name, readGeneralName, readName } from "./names.ts";
import { ALL_REASONS, distributionNames, Extensions, Signed } from "./signed.ts";

export type Standing = "revoked" | "onHold" | "released";

/** By reason code (RFC 5280 5.3.1). Every other one is final. */
const STANDINGS: Record<number, Standing> = { 6: "onHold", 8: "released" };

/** Which certificates a list speaks for (RFC 5280 5.2.5). */
export interface RevocationScope {
  /** Of its distribution point. Absent if it is for all of them. */
  names?: GeneralName[];
  coversEndEntities: boolean;
  coversAuthorities: boolean;
  reasons: number;
  /** Whether it also lists the certificates of other issuers. */
  isIndirect: boolean;
}

export class RevocationList extends Signed {
  readonly thisUpdateMs: number;
  readonly nextUpdateMs: number;
  /** It orders an issuer's lists. 0 if it has none. */
  readonly number: number;
  /** A delta has only the changes since a full list. */
  readonly isDelta: boolean;
  readonly scope: RevocationScope;
  /** Equal for those lists of one issuer that replace each other. Empty for a full list of all its certificates. */
  readonly series: string;
  /** With a critical extension that Sluice lacks, it says nothing about the certificates that it leaves out. */
  readonly isUnderstood: boolean;
  readonly revokedCount: number = 0;
  /** By the key of a certificate's issuer, and then by its serial number. */
  readonly #standings = new Map<string, Map<string, Standing>>();

  /** Throws unless it is a well-formed list (RFC 5280 5.1). */
  constructor(der: Uint8Array) {
    const [content] = Der.parse(der);
    const [algorithm, issuer, thisUpdate, ...rest] = content.parts.filter(({ tag }) => tag !== TAG.integer);
    const extensions = new Extensions(content.field(0)?.parts[0]);
    super(der, readName(issuer), algorithm, extensions);
    this.thisUpdateMs = thisUpdate.timeMs;
    this.nextUpdateMs = rest.find(({ isTime }) => isTime)?.timeMs ?? Infinity;
    this.number = extensions.get("crlNumber")?.count ?? 0;
    this.isDelta = extensions.get("deltaIndicator") !== undefined;
    const point = extensions.get("issuingDistributionPoint");
    this.scope = readScope(point, this.issuer);
    this.isUnderstood = extensions.unhandled === undefined;

    let issuerKey = this.issuer.key;
    for (const [serial, , more] of rest.find(({ tag }) => tag === TAG.sequence) ?? []) {
      const details = new Extensions(more);
      // An entry's issuer also holds for the entries after it (5.3.3).
      const names = details.get("certificateIssuer")?.parts.map(readGeneralName);
      issuerKey = names?.find(({ kind }) => kind === "directory")?.value ?? issuerKey;
      const standing = STANDINGS[details.get("reasonCode")?.count ?? 0] ?? "revoked";
      if (!this.#standings.has(issuerKey)) this.#standings.set(issuerKey, new Map());
      this.#standings.get(issuerKey)!.set(serial.integerKey, standing);
      if (standing !== "released") this.revokedCount++;
      this.isUnderstood &&= details.unhandled === undefined;
    }
    this.series = [this.isDelta && "delta", !this.isUnderstood && "unknown", point?.whole.toHex()].filter(Boolean)
      .join();
  }

  standingOf({ issuer, serial }: { issuer: Name; serial: string }): Standing | undefined {
    return this.#standings.get(issuer.key)?.get(serial);
  }

  /** Of two lists of one issuer. Their numbers decide within one second. */
  isNewerThan(other: RevocationList): boolean {
    return (this.thisUpdateMs - other.thisUpdateMs || this.number - other.number) > 0;
  }
}

function readScope(point: Der | undefined, issuer: Name): RevocationScope {
  const [onlyEndEntities, onlyAuthorities, isIndirect, onlyAttributes] = [1, 2, 4, 5]
    .map((number) => point?.field(number)?.isTrue ?? false);
  return {
    names: point && distributionNames(point, issuer.key),
    coversEndEntities: !onlyAuthorities && !onlyAttributes,
    coversAuthorities: !onlyEndEntities && !onlyAttributes,
    reasons: point?.field(3)?.flags ?? ALL_REASONS,
    isIndirect,
  };
}
