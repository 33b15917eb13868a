import { Buffer } from "node:buffer";
import { createPrivateKey, createPublicKey, type KeyObject, X509Certificate } from "node:crypto";
import { readAtMost } from "../bounded_read.ts";
import type { LoadContext } from "../config/load_context.ts";
import { messageOf } from "../errors.ts";
import { decodeText } from "../text.ts";
import type { TlsSettings } from "./transport.ts";

const MAX_FILE_BYTES = 1024 * 1024;
const DER_SEQUENCE = 0x30;

export interface TlsFiles {
  ca?: string;
  cert?: string;
  key?: string;
  keyPassword?: string;
  serverName?: string;
}

/** Takes PEM or DER. Faults are reported at the keys of a section named `tls`. */
export async function readTlsFiles(files: TlsFiles, context: Omit<LoadContext, "reportInFile">): Promise<TlsSettings> {
  async function read<Value>(
    key: "ca" | "cert" | "key",
    parse: (bytes: Uint8Array) => Value,
    fix: string,
  ): Promise<Value | undefined> {
    if (files[key] === undefined) return undefined;
    try {
      const bytes = await readAtMost((await Deno.open(context.resolvePath(files[key]))).readable, MAX_FILE_BYTES);
      if (bytes === undefined) throw new Error(`it is larger than ${MAX_FILE_BYTES} bytes`);
      return parse(bytes);
    } catch (error) {
      context.report(
        ["tls", key],
        error instanceof Deno.errors.NotFound ? "there is no such file" : messageOf(error),
        fix,
      );
    }
  }
  const ca = await read("ca", readCertificates, "give the path of a certificate in PEM or DER");
  const chain = await read("cert", readCertificates, "give the path of a certificate in PEM or DER");
  const key = await read("key", (bytes) => readKey(bytes, files.keyPassword), "check the file and keyPassword");
  const spki = (key: KeyObject): Buffer => key.export({ type: "spki", format: "der" });
  if (chain && key && !spki(chain[0].publicKey).equals(spki(createPublicKey(key)))) {
    context.report(
      ["tls", "key"],
      "it is not the key of the first certificate in cert",
      "give the pair that belongs together",
    );
  }
  return {
    ca: ca?.join("\n"),
    cert: chain?.join("\n"),
    key: key?.export({ type: "pkcs8", format: "pem" }) as string | undefined,
    ...files.serverName !== undefined && { serverName: files.serverName },
  };
}

function readCertificates(bytes: Uint8Array): X509Certificate[] {
  try {
    if (bytes[0] === DER_SEQUENCE && bytes[1] > 0x80) return [new X509Certificate(Buffer.from(bytes))];
    const blocks = decodeText(bytes).match(/-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g)!;
    return blocks.map((block) => new X509Certificate(block.replace(/\s*[\r\n]\s*/g, "\n")));
  } catch {
    throw new Error("it holds no readable certificate");
  }
}

function readKey(bytes: Uint8Array, passphrase: string | undefined): KeyObject {
  const isDer = bytes[0] === DER_SEQUENCE && bytes.some((byte) => byte > 0x7f);
  for (const type of isDer ? ["pkcs8", "pkcs1", "sec1"] as const : [undefined]) {
    try {
      const key = isDer ? Buffer.from(bytes) : decodeText(bytes).replace(/[ \t]*\r\n?/g, "\n");
      return createPrivateKey({ key, format: isDer ? "der" : "pem", type, passphrase });
    } catch {
      // It may be of the next type.
    }
  }
  throw new Error(
    `it holds no private key that opens ${passphrase === undefined ? "without a" : "with this"} password`,
  );
}
