import { messageOf } from "../core/base/errors.ts";
import type { OpenProblem } from "../core/base/open_problems.ts";
import { counted, escapeControls } from "../core/base/text.ts";
import { DIALECTS } from "../core/dialects/registry.ts";
import type { Config } from "../core/gateway/config/config.ts";
import { forecast } from "../core/gateway/forecast/forecast.ts";
import { loadConfig } from "../core/gateway/config/load.ts";
import { warningsOf } from "../core/gateway/config/warnings.ts";
import { stateWarningsOf } from "../core/gateway/state_adoption.ts";
import { type Command, configFileOption } from "../core/input/command.ts";
import { REGISTRIES } from "./registries.ts";
import { savedStates } from "./saved_states.ts";

export const check: Command = async (args) => {
  const file = configFileOption(args);
  const config = await loadConfig(file, REGISTRIES, undefined, { isThorough: true });
  const { ports, devices, uplink } = config;
  const counts = [
    counted(Object.keys(ports).length, "port"),
    counted(devices.length, "device"),
    counted(devices.flatMap(({ driver, settings }) => driver.points(settings)).length, "point"),
  ];
  console.log(`${file} is valid: ${counts.join(", ")}.`);
  const { enabled = [], disabled = [] } = Object.groupBy(
    devices,
    ({ isDisabled }) => isDisabled ? "disabled" : "enabled",
  );
  for (const [driver, itsDevices] of Map.groupBy(enabled, ({ driver }) => driver)) {
    for (const line of driver.review?.(itsDevices) ?? []) console.log(escapeControls(line));
  }
  for (const { name } of disabled) console.log(`${name} is disabled.`);
  for (const line of await forecast(config, DIALECTS)) console.log(line);
  for (const { part, message } of [...warningsOf(config), ...await stateWarnings(config)]) {
    console.log(escapeControls(`Warning: ${part.replace(/^device /, "")}: ${message}`));
  }
  if (config.upgrade && !config.fleet && DIALECTS[config.messaging.encoding].lacksControlTopics) {
    console.log('In this encoding no upgrade can come through the broker. Add a "fleet" section for that.');
  }
  if (uplink === undefined) console.log("It has no mqtt section, so messages will be stored but not sent.");
};

/** A state that cannot be read is no fault of the file. */
async function stateWarnings(config: Config): Promise<OpenProblem[]> {
  try {
    return await stateWarningsOf(config, await savedStates(config.gateway.stateDir));
  } catch (error) {
    console.log(escapeControls(`It is not known whether this discards a total. ${messageOf(error)}`));
    return [];
  }
}
