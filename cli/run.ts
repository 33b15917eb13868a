import { APP_PROCESS_FLAG } from "../core/apps/control.ts";
import { loadConfig } from "../core/config/load.ts";
import { messageOf } from "../core/errors.ts";
import type { Log } from "../core/log.ts";
import { counted } from "../core/text.ts";
import { Turns } from "../core/turns.ts";
import { VERSION } from "../core/version.ts";
import { REGISTRIES } from "../drivers/registry.ts";
import { type Command, configFileOption, stopSignal } from "./command.ts";
import { type RunningGateway, startGateway } from "./start_gateway.ts";

export const run: Command = async (args, log) => {
  if (Deno.build.standalone && args[0] === APP_PROCESS_FLAG) {
    (await import("../drivers/apps/guest.ts")).serveGateway();
    return new Promise(() => {});
  }
  const file = configFileOption(args);
  const config = await loadConfig(file, REGISTRIES);
  const stopAsked = stopSignal();
  const starting = startGateway(config, log);
  const reloads = new Turns();
  Deno.addSignalListener("SIGHUP", () => reloads.take(() => reload(file, starting, log)).catch(() => {}));
  const { gateway, stop } = await starting;
  const subject = `gateway ${config.gateway.account}/${config.gateway.id}`;
  const waiting = (): string => `${counted(gateway.store.status().messages, "message")} in the store`;
  log("info", subject, `Sluice ${VERSION} started with ${waiting()}`);
  if (config.uplink === undefined) {
    log("warn", subject, "there is no mqtt section, so messages are stored but not sent");
  }

  log("info", subject, `stopping on ${await stopAsked}`);
  await stop();
  log("info", subject, `stopped with ${waiting()}`);
};

async function reload(file: string, starting: Promise<RunningGateway>, log: Log): Promise<void> {
  try {
    await (await starting).reload(await loadConfig(file, REGISTRIES));
    log("info", "configuration", "reloaded for the apps. Any other change takes effect at the next start.");
  } catch (error) {
    for (const line of `not reloaded:\n${messageOf(error)}`.split("\n")) log("error", "configuration", line);
  }
}
