import { join } from "node:path";
import { exportBacklog } from "../core/admin/backlog_export.ts";
import { messageOf, UserError } from "../core/base/errors.ts";
import { exists } from "../core/base/files.ts";
import type { Log } from "../core/base/log.ts";
import { DIALECTS } from "../core/dialects/registry.ts";
import { STORE_FILE } from "../core/gateway/state_directory.ts";
import { type Command, configFile, parseArguments, readArgument } from "../core/input/command.ts";
import { choice } from "../core/input/fields.ts";
import { ClockWatch } from "../core/pipeline/publish/clock_watch.ts";
import { withFormerDeliveries } from "../core/pipeline/publish/former_deliveries.ts";
import { Shaper } from "../core/pipeline/publish/shaper.ts";
import { StoppedStore } from "../core/pipeline/store/stopped_store.ts";
import { requestOf, stateDirOf } from "./ask_gateway.ts";
import { askOrRead } from "./ask_or_read.ts";
import { REGISTRIES } from "./registries.ts";
import { loadShaping, type Shaping } from "./store_keys.ts";

// The gateway writes what it holds in memory before it answers, and its disk may be slow.
const TIMEOUT_MS = 3_600_000;

export const exportCommand: Command = async (args, log) => {
  const { options } = parseArguments(args, { options: ["config", "format"] });
  const format = readArgument("--format", choice(["jsonl", "csv"]), options.format ?? "jsonl");
  const file = configFile(options.config);
  const stateDir = await stateDirOf(file);
  await askOrRead(
    stateDir,
    async () => print(ReadableStream.from(await requestOf(stateDir, `/export?format=${format}`, TIMEOUT_MS))),
    () => exportStopped(file, stateDir, format, log),
  );
};

async function exportStopped(file: string, stateDir: string, format: "jsonl" | "csv", log: Log): Promise<void> {
  const shaping = await loadShaping(file, REGISTRIES);
  const path = join(stateDir, STORE_FILE);
  if (!exists(path)) throw new UserError(`There is no store in ${stateDir}. Check gateway.stateDir.`);
  using store = new StoppedStore(path, log);
  await print(exportBacklog(store, await shaperOver(store, shaping), format).body!);
}

async function shaperOver(store: StoppedStore, { identity, messaging, devices }: Shaping): Promise<Shaper> {
  const shaper = new Shaper(messaging, identity, new ClockWatch(store));
  await shaper.configure(messaging, await DIALECTS[messaging.encoding].loadEncoding(messaging));
  shaper.setDeliveries(withFormerDeliveries(devices, store));
  return shaper;
}

function print(text: ReadableStream<Uint8Array>): Promise<void> {
  return text.pipeTo(Deno.stdout.writable, { preventClose: true }).catch((error) => {
    if (!(error instanceof Deno.errors.BrokenPipe)) {
      throw new UserError(`The export is incomplete: ${messageOf(error)}`);
    }
  });
}
