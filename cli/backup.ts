// "sluice backup": all that a replacement box needs, as one file of gzipped JSON. It has secrets.

import { readdirSync } from "node:fs";
import { dirname, join, relative, resolve } from "node:path";
import { gzipSync } from "node:zlib";
import { SNAPSHOTS_FOLDER } from "../core/admin/snapshots.ts";
import { attempt } from "../core/base/attempt.ts";
import { isClockSet } from "../core/base/clock.ts";
import { writeDurably } from "../core/base/durable_file.ts";
import { messageOf, UserError } from "../core/base/errors.ts";
import { exists } from "../core/base/files.ts";
import { counted } from "../core/base/text.ts";
import { VERSION } from "../core/base/version.ts";
import { FLEET_FOLDER } from "../core/fleet/gateway/saved_record.ts";
import { SETS_FOLDER } from "../core/fleet/push/bundle.ts";
import { loadConfig } from "../core/gateway/config/load.ts";
import { STORE_FILE } from "../core/gateway/state_directory.ts";
import { type Command, configFile, parseArguments } from "../core/input/command.ts";
import type { StateEntry } from "../core/pipeline/store/message.ts";
import { StoppedStore } from "../core/pipeline/store/stopped_store.ts";
import { askGateway, askStatus, stateDirOf } from "./ask_gateway.ts";
import { askOrRead } from "./ask_or_read.ts";
import { savedStates } from "./saved_states.ts";
import { type ConfigPaths, pathsOfConfig } from "../core/admin/config_paths.ts";
import { REGISTRIES } from "./registries.ts";

/** Its keys are a format. Files are in base64. */
export interface Backup {
  format: "sluice backup 1";
  version: string;
  /** Epoch time, unless the clock was not set. */
  madeMs: number | null;
  /** Whether the gateway was stopped, so that it has sent nothing that the backup does not know of. */
  isFinal: boolean;
  /** Where the configuration was, and what it said. */
  file: string;
  text: string;
  /** By their paths from the configuration's folder, or from the root if they are not in it. */
  files: Record<string, string>;
  /** By their paths from the state directory. */
  stateFiles: Record<string, string>;
  states: StateEntry[];
}

export const MAX_BACKUP_BYTES: number = 128 * 1024 * 1024;
const STATE_NAMES = ["admin.token", "readonly.token", "pki", FLEET_FOLDER, SNAPSHOTS_FOLDER];
const TIMEOUT_MS = 10_000;

export const backup: Command = async (args, log) => {
  const { options, operands: [out] } = parseArguments(args, { options: ["config"], operands: ["FILE"] });
  const file = configFile(options.config);
  const [home, stateDir] = [resolve(dirname(file)), await stateDirOf(file)];
  if (!exists(join(stateDir, STORE_FILE))) throw new UserError(`No gateway has run in ${stateDir}. Check --config.`);
  const { text, paths, isFinal, waiting } = await askOrRead<ConfigPaths & { isFinal: boolean; waiting: number }>(
    stateDir,
    async () => {
      const running = await askGateway<Partial<ConfigPaths>>(stateDir, "/paths", TIMEOUT_MS);
      // Releases up to 0.2.0 answer with their status.
      if (running.paths === undefined) {
        throw new UserError("The running gateway is too old to be backed up. Stop it first.");
      }
      return { ...running as ConfigPaths, isFinal: false, waiting: (await askStatus(stateDir)).store.messages };
    },
    async () => {
      const store = new StoppedStore(join(stateDir, STORE_FILE), log);
      try {
        return { ...await pathsOfFile(file), isFinal: true, waiting: store.status().messages };
      } finally {
        store[Symbol.dispose]();
      }
    },
  );
  const inState = (path: string): boolean => stateDir !== home && path.startsWith(`${stateDir}/`);
  const all = [...new Set([...paths, join(home, SETS_FOLDER)].flatMap(filesAt))];
  const content: Backup = {
    format: "sluice backup 1",
    version: VERSION,
    madeMs: isClockSet() ? Date.now() : null,
    isFinal,
    file: resolve(file),
    text,
    files: encoded(
      all.filter((path) => !inState(path)),
      (path) => path.startsWith(`${home}/`) ? relative(home, path) : path,
    ),
    stateFiles: encoded(
      [...all.filter(inState), ...STATE_NAMES.flatMap((name) => filesAt(join(stateDir, name)))],
      (path) => relative(stateDir, path),
    ),
    states: [...await savedStates(stateDir)],
  };
  const json = new TextEncoder().encode(JSON.stringify(content));
  if (json.length > MAX_BACKUP_BYTES) {
    throw new UserError(`It would have over ${MAX_BACKUP_BYTES} bytes. Remove large recordings.`);
  }
  await writeDurably(out, gzipSync(json), 0o600).catch((error) => {
    throw new UserError(`Cannot write ${out}: ${messageOf(error)}. Name another file.`);
  });
  console.log(`Wrote ${out}. It has the gateway's passwords and keys, so keep it safe.`);
  if (!isFinal) console.log("The gateway goes on. For a swap, stop it first, so that the backup has its last counts.");
  if (waiting > 0) {
    console.log(`It does not have the ${counted(waiting, "message")} in the store. "sluice export" prints those.`);
  }
};

/** A variable that this shell lacks gets a stand-in, since only the names of files are wanted. */
async function pathsOfFile(file: string): Promise<ConfigPaths> {
  const config = await loadConfig(file, REGISTRIES).catch(async (error) => {
    const standIn = (name: string, typed?: string): string | undefined =>
      Deno.env.get(name) ?? (typed?.includes(":-") ? undefined : "1");
    return await loadConfig(file, REGISTRIES, standIn).catch(() => Promise.reject(error));
  });
  return pathsOfConfig(config);
}

/** The file itself, or all that are below a folder. */
function filesAt(path: string): string[] {
  const below = attempt(() => readdirSync(path, { recursive: true, encoding: "utf8" }).map((name) => join(path, name)));
  return (below ?? [path]).filter((each) => exists(each) && attempt(() => Deno.statSync(each).isFile));
}

function encoded(paths: string[], nameOf: (path: string) => string): Record<string, string> {
  return Object.fromEntries(paths.map((path) => {
    try {
      return [nameOf(path), Deno.readFileSync(path).toBase64()];
    } catch (error) {
      throw new UserError(`Cannot read ${path}: ${messageOf(error)}. Run this as the gateway's user, or as root.`);
    }
  }));
}
