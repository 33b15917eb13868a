import { resolve } from "node:path";
import type { Config } from "../gateway/config/config.ts";

/** A configuration's text, and the absolute path of every file and folder that it needs. */
export interface ConfigPaths {
  text: string;
  paths: string[];
}

export function pathsOfConfig({ text, namedPaths, security: { pki } }: Config): ConfigPaths {
  return {
    text,
    paths: [...[...namedPaths.values()].flat(), ...pki.path ? [pki.path] : []].map((path) => resolve(path)),
  };
}
