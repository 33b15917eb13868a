import { createHash } from "node:crypto";
import { readdirSync, statSync } from "node:fs";
import { join } from "node:path";

/** Equal for equal values, whatever the order of a map's own keys. Deeper down, as among points, order shows in messages. */
export function fingerprintOf(...values: unknown[]): string {
  const sorted = values.map((value) =>
    typeof value === "object" && value !== null ? Object.entries(value).sort(([a], [b]) => a < b ? -1 : 1) : value
  );
  return createHash("sha256").update(JSON.stringify(sorted)).digest("base64");
}

/** Differs once the file, or a file in the folder, has been saved again. */
export function stampOf(path: string): string {
  try {
    const stamp = (path: string): string => `${path} ${statSync(path).size} ${statSync(path).mtimeMs}`;
    return statSync(path).isDirectory() ? readdirSync(path).map((name) => stamp(join(path, name))).join() : stamp(path);
  } catch {
    return "";
  }
}
