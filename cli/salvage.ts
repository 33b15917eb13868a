import { join, resolve } from "node:path";
import { messageOf, UserError } from "../core/base/errors.ts";
import type { Log } from "../core/base/log.ts";
import { counted } from "../core/base/text.ts";
import { StateDirectory, STORE_FILE } from "../core/gateway/state_directory.ts";
import { type Command, configFile, parseArguments } from "../core/input/command.ts";
import type { SalvageResult } from "../core/pipeline/store/recovery/salvage.ts";
import { Store } from "../core/pipeline/store/store.ts";
import { askGateway, stateDirOf } from "./ask_gateway.ts";
import { askOrRead } from "./ask_or_read.ts";
import { loadStoreSettings } from "./store_keys.ts";

const TIMEOUT_MS = 3_600_000;

export const salvage: Command = async (args, log) => {
  const { options, operands: [typed] } = parseArguments(args, { options: ["config"], operands: ["FILE"] });
  const config = configFile(options.config);
  const stateDir = await stateDirOf(config);
  const file = await Deno.realPath(typed).catch(() => {
    throw new UserError(`${typed}: there is no such file. Give one such as store.db.corrupt-1.`);
  });
  const own = await Deno.realPath(join(stateDir, STORE_FILE)).catch(() => resolve("/"));
  if (file === own || file.startsWith(`${own}-`)) {
    throw new UserError(`${typed} is the store in use. Give one that was set aside.`);
  }
  const ask = (): Promise<SalvageResult | undefined> =>
    askGateway(stateDir, `/salvage?${new URLSearchParams({ file })}`, TIMEOUT_MS);
  const { count, obstacle } = await askOrRead(stateDir, ask, () => undefined) ??
    await salvageStopped(config, stateDir, file, log);
  const taken = `${counted(count, "message")} of ${typed} ${count === 1 ? "has" : "have"} been taken into the store`;
  if (obstacle !== undefined) throw new UserError(`${taken}, but not all: ${obstacle}. Run this again later.`);
  if (count === 0) {
    throw new UserError(`${typed} holds no message that passes its checksum and is not in the store already.`);
  }
  console.log(`${taken}.`);
};

async function salvageStopped(config: string, stateDir: string, file: string, log: Log): Promise<SalvageResult> {
  const settings = await loadStoreSettings(config);
  await using stack = new AsyncDisposableStack();
  const state = stack.adopt(await StateDirectory.open(stateDir, log), (state) => state.release());
  const store = stack.adopt(await Store.open(state.storePath, settings, log), (store) => store.close());
  return await store.salvage(file).catch((error) => {
    throw new UserError(messageOf(error));
  });
}
