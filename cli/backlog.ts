// The commands that work on the store. They ask the gateway if it is running, and otherwise open the store themselves.

import { join, resolve } from "node:path";
import { messageOf, UserError } from "../core/base/errors.ts";
import { exists } from "../core/base/files.ts";
import type { Log } from "../core/base/log.ts";
import { counted } from "../core/base/text.ts";
import { DIALECTS } from "../core/dialects/registry.ts";
import type { Config } from "../core/gateway/config/config.ts";
import { loadConfig } from "../core/gateway/config/load.ts";
import { Gateway } from "../core/gateway/gateway.ts";
import { StateDirectory, StateInUse } from "../core/gateway/state_directory.ts";
import { type Command, configFile, parseArguments, readArgument } from "../core/input/command.ts";
import { choice } from "../core/input/fields.ts";
import type { SalvageResult } from "../core/pipeline/store/recovery/salvage.ts";
import { Store } from "../core/pipeline/store/store.ts";
import { REGISTRIES } from "./registries.ts";
import { answerLocally } from "../http/local_requests.ts";
import { requestOf } from "./ask_gateway.ts";

const SALVAGE_TIMEOUT_MS = 3_600_000;

export const exportCommand: Command = async (args, log) => {
  const { options } = parseArguments(args, { options: ["config", "format"] });
  const format = readArgument("--format", choice(["jsonl", "csv"]), options.format ?? "jsonl");
  const config = await configIn(options.config);
  if (!exists(join(config.gateway.stateDir, "store.db"))) {
    throw new UserError(`There is no store in ${config.gateway.stateDir}. Check gateway.stateDir.`);
  }
  await ask(
    config,
    `/export?format=${format}`,
    log,
    (response) =>
      response.body!.pipeTo(Deno.stdout.writable, { preventClose: true }).catch((error) => {
        if (!(error instanceof Deno.errors.BrokenPipe)) {
          throw new UserError(`The export is incomplete: ${messageOf(error)}`);
        }
      }),
  );
};

export const salvage: Command = async (args, log) => {
  const { options, operands: [typed] } = parseArguments(args, { options: ["config"], operands: ["FILE"] });
  const config = await configIn(options.config);
  const file = await Deno.realPath(typed).catch(() => {
    throw new UserError(`${typed}: there is no such file. Give one such as store.db.corrupt-1.`);
  });
  const own = await Deno.realPath(join(config.gateway.stateDir, "store.db")).catch(() => resolve("/"));
  if (file === own || file.startsWith(`${own}-`)) {
    throw new UserError(`${typed} is the store in use. Give one that was set aside.`);
  }
  await ask(config, `/salvage?${new URLSearchParams({ file })}`, log, async (response) => {
    const { count, obstacle }: SalvageResult = await response.json();
    const taken = `${counted(count, "message")} of ${typed} ${count === 1 ? "has" : "have"} been taken into the store`;
    if (obstacle !== undefined) throw new UserError(`${taken}, but not all: ${obstacle}. Run this again later.`);
    if (count === 0) {
      throw new UserError(`${typed} holds no message that passes its checksum and is not in the store already.`);
    }
    console.log(`${taken}.`);
  });
};

function configIn(file: string | undefined): Promise<Config> {
  return loadConfig(configFile(file), REGISTRIES, undefined, { isLenient: true });
}

async function ask(config: Config, path: string, log: Log, use: (response: Response) => Promise<void>): Promise<void> {
  await using stack = new AsyncDisposableStack();
  let response: Response;
  try {
    const state = stack.adopt(new StateDirectory(config.gateway.stateDir), (state) => state.release());
    const store = stack.adopt(await Store.open(state.storePath, config.store, log), (store) => store.close());
    // It is never started, and is only there to give the readings their topics and times.
    const idle = {
      ...config,
      uplink: undefined,
      devices: config.devices.map((device) => ({ ...device, isDisabled: true })),
    };
    response = await answerLocally(
      await Gateway.create(idle, store, DIALECTS, () => Promise.resolve(new Map()), () => {}),
      new Request(`http://localhost${path}`),
    );
  } catch (error) {
    if (!(error instanceof StateInUse)) throw error;
    response = new Response(ReadableStream.from(await requestOf(config.gateway.stateDir, path, SALVAGE_TIMEOUT_MS)));
  }
  if (!response.ok) throw new UserError(await response.text());
  await use(response);
}
