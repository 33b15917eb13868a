// An instance's own certificate and key, in `private`.

import { Buffer } from "node:buffer";
import type { KeyObject } from "node:crypto";
import { isIP } from "node:net";
import { dirname, join } from "node:path";
import { isClockSet } from "../base/clock.ts";
import { draftOf, publishDraft, writeDraft, writeDurablyNow } from "../base/durable_file.ts";
import { messageOf, Refusal } from "../base/errors.ts";
import { exists, removeIfThere } from "../base/files.ts";
import { quote } from "../base/text.ts";
import { isKeyOf, readPkiFile, readPrivateKey } from "./key_files.ts";
import type { Applicant } from "./mint.ts";
import { type InstanceSettings, machineNames, pairPaths } from "./settings.ts";
import { type Certificate, readContents } from "./x509.ts";

const KEY_BITS = 2048;
const MAX_RSA_BITS = 4096;
const TLS_CURVES = ["prime256v1", "secp384r1"];
const DEFAULT_DAYS = 3650;

export interface Pair {
  /** The server's certificate, and then any authorities that are stored with it. */
  chain: Certificate[];
  key: KeyObject;
}

export interface Renewal {
  days?: number;
  newKey?: boolean;
  /** Replaces even a certificate that an authority has signed. */
  force?: boolean;
}

/** Whichever is left out is the configured one. */
export interface PasswordChange {
  from?: string;
  to?: string;
}

export class OwnPair {
  readonly paths: { certificate: string; key: string };

  constructor(readonly settings: InstanceSettings) {
    this.paths = pairPaths(settings);
  }

  /** Changes nothing. Resolves to nothing if neither file is there. */
  async read(): Promise<Pair | undefined> {
    if (!exists(dirname(this.paths.key))) return undefined;
    return await this.#locked(async () => await this.#interruptedPair() ?? await this.#read());
  }

  readOrCreate(): Promise<Pair> {
    return this.#locked(async () => await this.#read() ?? await this.#mint(undefined, {}));
  }

  renew(renewal: Renewal): Promise<Pair> {
    return this.#locked(async () => {
      const pair = await this.#read();
      if (pair !== undefined && !isClockSet()) {
        throw new Refusal("unavailable", "The clock is not set, so the dates would be wrong. Set it, then renew.");
      }
      if (pair?.chain[0].isSelfSigned === false && !renewal.force) {
        const cause = `The certificate was signed by ${quote(pair.chain[0].issuer.text)}.`;
        throw new Refusal("invalid", `${cause} Make a CSR for that authority, or force a self-signed one.`);
      }
      return await this.#mint(pair, renewal);
    });
  }

  async signingRequest(): Promise<string> {
    const pair = await this.readOrCreate();
    return await (await import("./mint.ts")).signingRequest(this.#applicant(pair), pair.key);
  }

  /** Takes a certificate with its chain in any order. Without `newKey`, it must be for the key that is there. */
  install(certificates: Certificate[], newKey?: KeyObject): Promise<Pair> {
    return this.#locked(async () => {
      const key = newKey === undefined ? await this.#readKey() : this.#usable(newKey, "The file");
      const own = certificates.filter(({ publicKey }) => isKeyOf(publicKey, key));
      if (own.length !== 1) {
        const cause = `The file holds ${own.length === 0 ? "no" : "more than one"} certificate for ${
          newKey ? "its key" : this.paths.key
        }.`;
        throw new Refusal("invalid", `${cause} Import the one that was issued for this instance's CSR.`);
      }
      const chain = [...own];
      for (const link of chain) chain.push(...certificates.filter((it) => !chain.includes(it) && link.isIssuedBy(it)));
      this.#save(Buffer.concat(chain.map(({ der }) => der)), newKey);
      return { chain, key };
    });
  }

  /** Also of the copies that renewals have kept, since the old password may be known. It can be run again. */
  changePassword({ from = this.settings.keyPassword, to = this.settings.keyPassword }: PasswordChange): Promise<void> {
    return this.#locked(async () => {
      const key = await this.#readKey(to).catch(() => this.#readKey(from));
      writeDurablyNow(this.paths.key, encrypted(key, to), 0o600);
      const folder = dirname(this.paths.key);
      const paths = Array.from(Deno.readDirSync(folder), ({ name }) => join(folder, name));
      for (const path of paths.filter((path) => path.startsWith(`${this.paths.key}.old-`))) {
        const older = await readPrivateKey(Deno.readFileSync(path), from).catch(() => undefined);
        if (older !== undefined) writeDurablyNow(path, encrypted(older, to), 0o600);
      }
    });
  }

  /** What will make clients refuse the certificate, apart from its expiry. */
  warningsAbout(certificate: Certificate): string[] {
    const { applicationUri, hostnames, purpose, section } = this.settings;
    const [uri] = certificate.uris;
    const missing = hostnames.filter((name) => !certificate.hostnames.some((held) => covers(held, name)));
    const warnings = [
      missing.length > 0 &&
      `the certificate lacks the host names ${missing.join(", ")}. Renew it, or correct ${section}.hostnames.`,
      purpose === "application" && uri === undefined && "the certificate has no application URI. Renew it.",
      uri !== undefined && uri !== (applicationUri ?? uri) &&
      `the certificate has the URI ${quote(uri)}, which is used instead of ${section}.applicationUri. Renew it.`,
      isClockSet() && certificate.notBeforeMs > Date.now() && "the certificate is not valid yet. Check the clock.",
      (Deno.statSync(this.paths.key).mode! & 0o077) !== 0 && `others can read ${this.paths.key}. Give it mode 600.`,
    ];
    return warnings.filter((warning) => warning !== false);
  }

  // A command and a running gateway may both come to make or replace the pair.
  async #locked<Result>(work: () => Promise<Result>): Promise<Result> {
    Deno.mkdirSync(dirname(this.paths.key), { recursive: true, mode: 0o700 });
    // Not `using`: the minifier inlines a variable that is read once, and the lock would never be released.
    const folder = Deno.openSync(dirname(this.paths.key));
    try {
      await folder.lock(true);
      return await work();
    } finally {
      folder.close();
    }
  }

  async #read(): Promise<Pair | undefined> {
    if (await this.#interruptedPair() !== undefined) publishDraft(this.paths.certificate);
    const { certificate, key: keyPath } = this.paths;
    const present = [certificate, keyPath].filter(exists);
    if (present.length === 0) return undefined;
    if (present.length === 1) {
      const fix = `Put it back, or move ${present[0]} away to have a new pair made`;
      throw fault(present[0] === keyPath ? certificate : keyPath, "it is missing, so there is half a pair", fix);
    }
    const key = await this.#readKey();
    const chain = await readChain(certificate);
    if (isKeyOf(chain[0].publicKey, key)) return { chain, key };
    throw fault(certificate, `it is not the certificate of ${keyPath}`, "Put the pair there that belongs together");
  }

  async #readKey(password = this.settings.keyPassword): Promise<KeyObject> {
    const key = await readPkiFile(this.paths.key).then((bytes) => readPrivateKey(bytes, password)).catch((error) => {
      const fix = `Check the file and ${this.settings.section}.keyPassword. "sluice pki change-password" changes it`;
      throw fault(this.paths.key, messageOf(error), fix);
    });
    return this.#usable(key, this.paths.key);
  }

  #usable(key: KeyObject, place: string): KeyObject {
    const { asymmetricKeyType: type, asymmetricKeyDetails: { modulusLength: bits = 0, namedCurve = "" } = {} } = key;
    // OPC UA's policies encrypt with the key.
    const takesCurves = this.settings.purpose !== "application";
    if (type === "rsa" ? bits >= KEY_BITS && bits <= MAX_RSA_BITS : takesCurves && TLS_CURVES.includes(namedCurve)) {
      return key;
    }
    const cause = type === "rsa" ? `its key has ${bits} bits` : `its key is of type ${type} ${namedCurve}`.trim();
    const curves = takesCurves ? ", or one on P-256 or P-384" : "";
    throw fault(place, cause, `Use an RSA key of ${KEY_BITS} to ${MAX_RSA_BITS} bits${curves}`);
  }

  // A power cut between the two renames of a new pair leaves the key in place and the certificate a draft.
  async #interruptedPair(): Promise<Pair | undefined> {
    const { certificate, key: keyPath } = this.paths;
    if (!exists(draftOf(certificate)) || exists(draftOf(keyPath)) || !exists(keyPath)) return undefined;
    const chain = await readChain(draftOf(certificate)).catch(() => undefined);
    if (chain === undefined) return undefined;
    const key = await this.#readKey();
    return isKeyOf(chain[0].publicKey, key) ? { chain, key } : undefined;
  }

  async #mint(old: Pair | undefined, { days = DEFAULT_DAYS, newKey }: Renewal): Promise<Pair> {
    const { generateKey, selfSign } = await import("./mint.ts");
    const key = old === undefined || newKey ? await generateKey(KEY_BITS) : old.key;
    const der = await selfSign(this.#applicant(old), key, days, Date.now());
    this.#save(der, key === old?.key ? undefined : key);
    return { chain: readContents(der).certificates, key };
  }

  #applicant(old: Pair | undefined): Applicant {
    const { applicationName, applicationUri, defaultUri, hostnames } = this.settings;
    const certificate = old?.chain[0];
    return {
      subject: certificate?.subject.der ?? applicationName,
      uri: applicationUri ?? certificate?.uris[0] ?? defaultUri,
      hostnames: [...new Set([...hostnames, ...machineNames(), "localhost", "127.0.0.1"])],
    };
  }

  /** What it replaces is kept, under a number. */
  #save(certificate: Uint8Array, key?: KeyObject): void {
    const files = new Map<string, Uint8Array>(key && [[this.paths.key, encrypted(key, this.settings.keyPassword)]]);
    files.set(this.paths.certificate, certificate);
    let number = 1;
    while (Object.values(this.paths).some((path) => exists(`${path}.old-${number}`))) number++;
    for (const path of Object.values(this.paths)) removeIfThere(draftOf(path));
    for (const path of files.keys().filter(exists)) {
      writeDurablyNow(`${path}.old-${number}`, Deno.readFileSync(path), 0o600);
    }
    for (const [path, content] of files) writeDraft(path, content, 0o600);
    for (const path of files.keys()) publishDraft(path);
  }
}

function encrypted(key: KeyObject, passphrase: string): Uint8Array {
  return Buffer.from(key.export({ type: "pkcs8", format: "pem", cipher: "aes-256-cbc", passphrase }));
}

async function readChain(path: string): Promise<Certificate[]> {
  try {
    const { certificates } = readContents(await readPkiFile(path));
    if (certificates.length === 0) throw new Error("it holds no certificate");
    return certificates;
  } catch (error) {
    throw fault(path, messageOf(error), "Put the server's certificate there, in DER or PEM");
  }
}

function covers(held: string, name: string): boolean {
  if (isIP(name) === 6) return `[${held}]` === new URL(`http://[${name}]`).hostname;
  return held === name || (!isIP(name) && held === name.replace(/^[^.]+/, "*"));
}

function fault(path: string, cause: string, fix: string): Refusal {
  return new Refusal("invalid", `${path}: ${cause}. ${fix}. Nothing was changed.`);
}
