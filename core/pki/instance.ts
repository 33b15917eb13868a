import { Buffer } from "node:buffer";
import { relative } from "node:path";
import { messageOf, Refusal } from "../base/errors.ts";
import { quote } from "../base/text.ts";
import { findCertificates, importContents, place, requireAuthority } from "./decisions.ts";
import type { TreeName } from "./folders.ts";
import { isPkcs12, openBlocks, readPrivateKey } from "./key_files.ts";
import { OwnPair, type Pair, type PasswordChange, type Renewal } from "./own_pair.ts";
import { toPem } from "./pem.ts";
import type { InstanceSettings } from "./settings.ts";
import { type PeerVerdict, type StoredFile, Tree } from "./tree.ts";
import { type Certificate, type CertificateContents, readContents } from "./x509.ts";

/** Times are epoch milliseconds. */
interface CertificateFacts {
  thumbprint: string;
  subject: string;
  issuer: string;
  notBefore: number;
  notAfter: number;
}

export interface OwnEntry extends CertificateFacts {
  /** Relative to the instance. */
  file: string;
  applicationUri?: string;
  hostnames: string[];
  warnings: string[];
  pem: string;
}

export interface CertificateEntry extends CertificateFacts {
  file: string;
  isAuthority: boolean;
  /** Why a client with this certificate would be refused now. Absent if it would not, and for authorities. */
  refusal?: string;
}

export interface Entries {
  certificates: CertificateEntry[];
  crls: { file: string; issuer: string; thisUpdate: number; nextUpdate: number | null; revoked: number }[];
  problems: { file: string; problem: string }[];
}

export interface Listing extends Entries {
  directory: string;
  /** Null until the first start has made it. */
  own: OwnEntry | null;
}

export interface OwnCredentials {
  own: OwnEntry;
  /** Not encrypted. */
  keyPem: string;
}

export interface Target {
  /** In the `users` tree. */
  users?: boolean;
  /** As an authority that completes chains, and is not trusted itself. */
  issuer?: boolean;
}

/** One server's part of the store. Its work blocks, so a gateway has it done in a worker. */
export class Instance {
  readonly #pair: OwnPair;
  readonly #trees: Record<TreeName, Tree>;

  constructor(readonly settings: InstanceSettings) {
    this.#pair = new OwnPair(settings);
    this.#trees = { clients: new Tree(settings, "clients"), users: new Tree(settings, "users") };
  }

  /** Makes the folders, and the pair if there is none. */
  async open(): Promise<OwnCredentials> {
    this.#createFolders();
    return this.#identityOf(await this.#pair.readOrCreate());
  }

  /** Makes nothing. */
  async identity(): Promise<OwnCredentials | undefined> {
    const pair = await this.#pair.read();
    return pair && this.#identityOf(pair);
  }

  admit(tree: TreeName, sent: Uint8Array): PeerVerdict {
    return this.#trees[tree].admit(sent);
  }

  async list(): Promise<Listing> {
    const entries = this.#entries(() => true);
    const identity = await this.identity().catch((error) => {
      entries.problems.unshift({ file: "private", problem: messageOf(error) });
    });
    return { directory: this.settings.directory, own: identity?.own ?? null, ...entries };
  }

  trust(id: string, { users, issuer }: Target): Entries {
    const tree = this.#treeFor(users);
    const certificate = this.#find(id, tree);
    if (issuer) requireAuthority(certificate);
    return this.#entriesAt([place(tree, certificate, issuer ? "issuers/trusted" : "trusted")]);
  }

  reject(id: string, { users }: Target): Entries {
    const tree = this.#treeFor(users);
    const certificate = this.#find(id, tree);
    const isIssuer = tree.files().some(({ folder, certificates }) =>
      folder.startsWith("issuers") && certificates.includes(certificate)
    );
    return this.#entriesAt([place(tree, certificate, isIssuer ? "issuers/rejected" : "rejected")]);
  }

  /** Also takes a PKCS#12 file, with its password. A key in it is left out. */
  async importFile(bytes: Uint8Array, target: Target, password?: string): Promise<Entries> {
    return this.import(await decrypted(bytes, password), target);
  }

  import(bytes: Uint8Array, { users, issuer = false }: Target): Entries {
    const contents = readImport(bytes);
    return this.#entriesAt(importContents(this.#treeFor(users), contents, issuer));
  }

  /** A key in the file replaces the server's. */
  async importOwn(bytes: Uint8Array, password?: string): Promise<OwnEntry> {
    const plain = await decrypted(bytes, password);
    const contents = readImport(plain);
    const key = await readPrivateKey(plain, password).catch(() => undefined);
    this.#createFolders();
    return this.#identityOf(await this.#pair.install(contents.certificates, key)).own;
  }

  changePassword(change: PasswordChange): Promise<void> {
    return this.#pair.changePassword(change);
  }

  signingRequest(): Promise<string> {
    this.#createFolders();
    return this.#pair.signingRequest();
  }

  async renew(renewal: Renewal): Promise<OwnEntry> {
    this.#createFolders();
    return this.#identityOf(await this.#pair.renew(renewal)).own;
  }

  #createFolders(): void {
    try {
      for (const tree of Object.values(this.#trees)) tree.create();
    } catch (error) {
      const cause = `Cannot use ${this.settings.directory}: ${messageOf(error)}.`;
      throw new Refusal("unavailable", `${cause} Set pki.path to a writable directory.`);
    }
  }

  #treeFor(isUsers: boolean | undefined): Tree {
    this.#createFolders();
    return this.#trees[isUsers ? "users" : "clients"];
  }

  #find(id: string, tree: Tree): Certificate {
    const found = findCertificates(tree.files(), id);
    if (found.length === 1) return found[0];
    if (found.length > 1) {
      throw new Refusal("invalid", `${quote(id)} fits ${found.length} certificates. Give a whole thumbprint.`);
    }
    const isInOtherTree = Object.values(this.#trees).some((other) => findCertificates(other.files(), id).length > 0);
    const fix = isInOtherTree
      ? `It is ${tree.name === "users" ? "not a user's: leave out" : "a user's: add"} the users option.`
      : "Give a file name from the list, or at least 8 digits of a thumbprint. To add a new file, import it.";
    throw new Refusal("notFound", `There is no certificate ${quote(id)} in the ${tree.name} tree. ${fix}`);
  }

  #entriesAt(paths: string[]): Entries {
    return this.#entries(({ path }) => paths.includes(path));
  }

  #entries(isWanted: (file: StoredFile) => boolean): Entries {
    const entries: Entries = { certificates: [], crls: [], problems: [] };
    for (const tree of Object.values(this.#trees)) {
      const files = tree.files();
      for (const { path, folder, certificates, lists, problem } of files.filter(isWanted)) {
        const file = relative(this.settings.directory, path);
        if (problem !== undefined) entries.problems.push({ file, problem });
        for (const certificate of certificates) {
          // OpenSSL marks any self-signed certificate as an authority, so the mark alone does not tell.
          const isClient = !certificate.isAuthority || folder === "rejected" || certificate.uris.length > 0;
          const refusal = isClient ? tree.judge([certificate], files).fault?.reason : undefined;
          entries.certificates.push({ file, ...factsOf(certificate), isAuthority: certificate.isAuthority, refusal });
        }
        for (const { issuer, thisUpdateMs, nextUpdateMs, revokedCount: revoked } of lists) {
          const nextUpdate = Number.isFinite(nextUpdateMs) ? nextUpdateMs : null;
          entries.crls.push({ file, issuer: issuer.text, thisUpdate: thisUpdateMs, nextUpdate, revoked });
        }
      }
    }
    return entries;
  }

  #identityOf({ chain, key }: Pair): OwnCredentials {
    const [certificate] = chain;
    const own = {
      file: relative(this.settings.directory, this.#pair.paths.certificate),
      ...factsOf(certificate),
      applicationUri: certificate.uris[0],
      hostnames: certificate.hostnames,
      warnings: this.#pair.warningsAbout(certificate),
      pem: chain.map(({ der }) => toPem("CERTIFICATE", der)).join(""),
    };
    return { own, keyPem: key.export({ type: "pkcs8", format: "pem" }) as string };
  }
}

function factsOf({ thumbprint, subject, issuer, notBeforeMs, notAfterMs }: Certificate): CertificateFacts {
  return { thumbprint, subject: subject.text, issuer: issuer.text, notBefore: notBeforeMs, notAfter: notAfterMs };
}

async function decrypted(bytes: Uint8Array, password: string | undefined): Promise<Uint8Array> {
  const blocks = isPkcs12(bytes) && await openBlocks(bytes, password).catch(refuseImport);
  return blocks ? Buffer.from(blocks.map(({ label, der }) => toPem(label!, der)).join("")) : bytes;
}

function readImport(bytes: Uint8Array): CertificateContents {
  try {
    return readContents(bytes);
  } catch (error) {
    refuseImport(error);
  }
}

function refuseImport(error: unknown): never {
  const fix = "Give certificates or CRLs in PEM, DER or PKCS#7, or a PKCS#12 file with its password.";
  throw new Refusal("invalid", `The file cannot be imported: ${messageOf(error)}. ${fix}`);
}
