import { loadConfig } from "../core/config/load.ts";
import { counted } from "../core/text.ts";
import { DRIVERS } from "../drivers/registry.ts";
import { type Command, configFileOption } from "./command.ts";

export const check: Command = async (args) => {
  const file = configFileOption(args);
  const { ports, devices, uplink } = await loadConfig(file, DRIVERS);
  const counts = [
    counted(Object.keys(ports).length, "port"),
    counted(devices.length, "device"),
    counted(devices.flatMap(({ driver, settings }) => driver.points(settings)).length, "point"),
  ];
  console.log(`${file} is valid: ${counts.join(", ")}.`);
  if (uplink === undefined) console.log("It has no mqtt section, so messages will be stored but not sent.");
};
