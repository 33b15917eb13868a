// The file that a push is: gzipped JSON, with the content of other files in base64. Names are relative to the folder.

import { gunzipSync, gzipSync } from "node:zlib";
import { Refusal } from "../../base/errors.ts";

export type PushFiles = Record<string, Uint8Array>;
/** By variable, in capitals. An empty cell is left out. */
export type SiteValues = Record<string, string>;

export interface PushBundle {
  /** Of sluice.yaml, with its variables. */
  text: string;
  /** By gateway. Without them, the push is the same for all. */
  sites?: Record<string, SiteValues>;
  /** Those that snapshots keep, such as point lists. Each gets the same name beside the gateway's configuration. */
  files: PushFiles;
  /**
   * Folders, and files that snapshots do not keep, by their names in the configuration. Each gets a new place that is
   * named after its content, so that going back to a text is all that it takes to go back to them.
   */
  sets: Record<string, PushFiles>;
}

export const MAX_BUNDLE_BYTES: number = 16 * 1024 * 1024;
/** The folder beside the configuration that has the sets of all pushes. */
export const SETS_FOLDER = "pushed";
/** A push cannot have these. */
export const LOCAL_SECTIONS: readonly string[] = ["gateway", "fleet", "upgrade"];

function mapValues<From, To>(record: Record<string, From>, change: (value: From) => To): Record<string, To> {
  return Object.fromEntries(Object.entries(record).map(([key, value]) => [key, change(value)]));
}

export function packBundle({ text, sites, files, sets }: PushBundle): Uint8Array {
  const encode = (files: PushFiles): Record<string, string> => mapValues(files, (content) => content.toBase64());
  const json = new TextEncoder().encode(
    JSON.stringify({ format: 1, text, sites, files: encode(files), sets: mapValues(sets, encode) }),
  );
  if (json.length > MAX_BUNDLE_BYTES) {
    throw new Refusal(
      "tooLarge",
      `The push has ${json.length} bytes, of at most ${MAX_BUNDLE_BYTES}. Split the group.`,
    );
  }
  return gzipSync(json, { level: 9 });
}

export function unpackBundle(bytes: Uint8Array): PushBundle {
  const { text, sites, files, sets } = JSON.parse(gunzipSync(bytes, { maxOutputLength: MAX_BUNDLE_BYTES }).toString());
  const decode = (files: Record<string, string>): PushFiles =>
    mapValues(files, (content) => Uint8Array.fromBase64(content));
  return { text, sites, files: decode(files), sets: mapValues(sets, decode) };
}

/** Whether a name stays below its folder, and is not that of a hidden file. */
export function isPlainName(name: string): boolean {
  return name.split("/").every((level) => level !== "" && !level.startsWith("."));
}
