import { join } from "node:path";
import { messageOf, UserError } from "../core/base/errors.ts";
import { exists } from "../core/base/files.ts";
import { STORE_FILE } from "../core/gateway/state_directory.ts";
import type { StateEntry } from "../core/pipeline/store/message.ts";
import { ReadOnlyDatabase } from "../core/pipeline/store/sqlite/read_only_database.ts";
import { askGateway } from "./ask_gateway.ts";
import { askOrRead } from "./ask_or_read.ts";

const TIMEOUT_MS = 10_000;

/**
 * Gives the JSON of the store's saved states by key, whether the gateway is running or not, and changes nothing. With
 * no store there are none. Throws a UserError if there is a store that cannot be read.
 */
export async function savedStates(stateDir: string): Promise<Map<string, string>> {
  const path = join(stateDir, STORE_FILE);
  try {
    if (!exists(path)) return new Map();
    return new Map(await askOrRead(stateDir, () => askStates(stateDir), () => readStates(path)));
  } catch (error) {
    throw error instanceof UserError ? error : new UserError(`Cannot read ${path}: ${messageOf(error)}.`);
  }
}

async function askStates(stateDir: string): Promise<StateEntry[]> {
  const { states } = await askGateway<{ states?: StateEntry[] }>(stateDir, "/states", TIMEOUT_MS);
  // Releases up to 0.2.0 answer with their status.
  if (states === undefined) throw new UserError(`The gateway in ${stateDir} is too old to give its saved states.`);
  return states;
}

function readStates(path: string): StateEntry[] {
  // This is not `using`, which the minifier drops from a variable that is read once.
  const database = new ReadOnlyDatabase(path);
  try {
    return database.states();
  } finally {
    database[Symbol.dispose]();
  }
}
