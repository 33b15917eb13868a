import { join } from "node:path";
import { attempt } from "../base/attempt.ts";
import { draftOf } from "../base/durable_file.ts";
import { messageOf, Refusal } from "../base/errors.ts";
import { removeIfThere } from "../base/files.ts";
import { fileStem, type Folder, folderPath, FOLDERS, RECORD_SUFFIX, type TreeName } from "./folders.ts";
import { MAX_FILE_BYTES, splitDer } from "./pem.ts";
import type { InstanceSettings } from "./settings.ts";
import {
  type ChainFault,
  type ChainVerdict,
  holds,
  MAX_CHAIN_LENGTH,
  type TrustLists,
  validate,
} from "./validation.ts";
import { Certificate, type CertificateContents, MAX_CERTIFICATE_BYTES, readContents } from "./x509.ts";

const MAX_FILES_IN_FOLDER = 2000;

export interface StoredFile extends CertificateContents {
  folder: Folder;
  name: string;
  path: string;
  modifiedMs: number;
  /** Why it counts for nothing. */
  problem?: string;
}

export interface PeerVerdict {
  /** Absent if what the peer sent is no certificate. */
  peer?: { thumbprint: string; subject: string };
  fault?: ChainFault;
}

/** One tree of trust. The folders are the only truth: each question reads them, and parses what has changed. */
export class Tree {
  #parsed = new Map<string, { stamp: string; file: StoredFile }>();

  constructor(readonly settings: InstanceSettings, readonly name: TreeName) {}

  pathOf(folder: Folder, fileName = ""): string {
    return join(this.settings.directory, folderPath(this.name, folder), fileName);
  }

  create(): void {
    for (const folder of FOLDERS) Deno.mkdirSync(this.pathOf(folder), { recursive: true, mode: 0o700 });
  }

  files(): StoredFile[] {
    const parsed = new Map<string, { stamp: string; file: StoredFile }>();
    for (const folder of FOLDERS) {
      for (const name of this.#namesIn(folder)) {
        const path = this.pathOf(folder, name);
        const info = attempt(() => Deno.statSync(path));
        const stamp = `${info?.ino} ${info?.size} ${info?.mtime?.getTime()} ${info?.ctime?.getTime()}`;
        const earlier = this.#parsed.get(path);
        parsed.set(path, earlier?.stamp === stamp ? earlier : { stamp, file: readFile(folder, name, path, info) });
      }
    }
    this.#parsed = parsed;
    return [...parsed.values()].map(({ file }) => file);
  }

  /** Changes nothing. */
  judge(presented: Certificate[], files: StoredFile[]): ChainVerdict {
    const { requireCrls } = this.settings;
    const purpose = this.name === "users" ? "signer" : this.settings.purpose;
    return validate(presented, trustListsOf(files), { purpose, requireCrls, nowMs: Date.now() });
  }

  /** Judges the DER that a peer has sent, and records a refused stranger in `rejected`. It never throws. */
  admit(sent: Uint8Array): PeerVerdict {
    const objects = sent.length > MAX_CHAIN_LENGTH * MAX_CERTIFICATE_BYTES ? undefined : splitDer(sent);
    const presented = attempt(() => objects?.slice(0, MAX_CHAIN_LENGTH).map((der) => new Certificate(der)));
    if (presented === undefined) return { fault: { code: "Invalid", reason: "it is not a readable certificate." } };
    const peer = { thumbprint: presented[0].thumbprint, subject: presented[0].subject.text };
    let files: StoredFile[];
    try {
      files = this.files();
    } catch (error) {
      return { peer, fault: { code: "Untrusted", reason: `the PKI store cannot be read: ${messageOf(error)}` } };
    }
    const { chain, fault } = this.judge(presented, files);
    try {
      if (fault === undefined) this.#forgetRefusal(chain[0], files);
      else this.#recordRefusal(chain, files);
    } catch (error) {
      if (fault !== undefined) fault.reason += ` It could not be saved in rejected: ${messageOf(error)}`;
    }
    return { peer, fault };
  }

  #namesIn(folder: Folder): string[] {
    let names: string[];
    try {
      names = Array.from(Deno.readDirSync(this.pathOf(folder)), ({ name }) => name);
    } catch (error) {
      if (error instanceof Deno.errors.NotFound) return [];
      throw error;
    }
    if (names.length <= MAX_FILES_IN_FOLDER) return names.filter((name) => !name.startsWith(".")).sort();
    throw new Refusal("tooLarge", `${this.pathOf(folder)} has more than ${MAX_FILES_IN_FOLDER} files. Remove some.`);
  }

  #forgetRefusal(certificate: Certificate, files: StoredFile[]): void {
    for (const file of files) if (isRecord(file) && holds(file.certificates, certificate)) removeIfThere(file.path);
  }

  #recordRefusal(chain: Certificate[], files: StoredFile[]): void {
    const strangers = chain.filter((link) => !files.some(({ certificates }) => holds(certificates, link)));
    for (const certificate of strangers) {
      const folder = certificate === chain[0] ? "rejected" : "issuers/rejected";
      const records = this.files().filter((file) => file.folder === folder && isRecord(file));
      const newestFirst = records.toSorted((a, b) => b.modifiedMs - a.modifiedMs);
      for (const { path } of newestFirst.slice(this.settings.maxRejected - 1)) removeIfThere(path);
      const stem = fileStem(certificate.subject.commonName, certificate.thumbprint);
      // Not synced, since strangers must not be able to wear out the flash memory, and they come again.
      const draft = draftOf(this.pathOf(folder, "record"));
      this.create();
      Deno.writeFileSync(draft, certificate.der);
      Deno.renameSync(draft, this.pathOf(folder, stem + RECORD_SUFFIX));
    }
  }
}

export function isRecord({ folder, name }: StoredFile): boolean {
  return folder.endsWith("rejected") && name.endsWith(RECORD_SUFFIX);
}

function trustListsOf(files: StoredFile[]): TrustLists {
  const certificatesIn = (...folders: Folder[]): Certificate[] =>
    files.filter((file) => folders.includes(file.folder) && !isRecord(file)).flatMap((file) => file.certificates);
  return {
    trusted: certificatesIn("trusted"),
    issuers: certificatesIn("issuers/trusted"),
    banned: certificatesIn("rejected", "issuers/rejected"),
    lists: files.filter(({ folder }) => !folder.endsWith("rejected")).flatMap(({ lists }) => lists),
    unreadableList: files.find(({ folder, problem }) => folder.endsWith("crl") && problem !== undefined)?.name,
  };
}

function readFile(folder: Folder, name: string, path: string, info: Deno.FileInfo | undefined): StoredFile {
  const place = { folder, name, path, modifiedMs: info?.mtime?.getTime() ?? 0 };
  try {
    if (!info?.isFile) throw new Error("it is not a file");
    if (info.size > MAX_FILE_BYTES) throw new Error(`it is larger than ${MAX_FILE_BYTES} bytes`);
    const { certificates, lists } = readContents(Deno.readFileSync(path));
    if (!folder.endsWith("crl")) return { ...place, certificates, lists };
    if (lists.length === 0) throw new Error("it holds a certificate, and this folder is for CRLs");
    return { ...place, certificates: [], lists };
  } catch (error) {
    return { ...place, certificates: [], lists: [], problem: messageOf(error) };
  }
}
