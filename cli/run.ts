import { loadConfig } from "../core/config/load.ts";
import { counted } from "../core/text.ts";
import { VERSION } from "../core/version.ts";
import { REGISTRIES } from "../drivers/registry.ts";
import { type Command, configFileOption, stopSignal } from "./command.ts";
import { startGateway } from "./start_gateway.ts";

export const run: Command = async (args, log) => {
  const config = await loadConfig(configFileOption(args), REGISTRIES);
  const stopAsked = stopSignal();
  const { gateway, stop } = await startGateway(config, log);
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
