import { createHash } from "node:crypto";
import { readdirSync } from "node:fs";
import { join } from "node:path";

/** Every name below a directory, with its owner, its mode, when it was written and the digest of its bytes. */
export function fingerprintTree(directory: string) {
  return Object.fromEntries([".", ...readdirSync(directory, { recursive: true })].map((name) => {
    const { isFile, uid, mode, mtime } = Deno.lstatSync(join(directory, name));
    const digest = isFile ? createHash("sha1").update(Deno.readFileSync(join(directory, name))).digest("hex") : "";
    return [name, `${uid} ${mode.toString(8)} ${mtime.getTime()} ${digest}`];
  }));
}
