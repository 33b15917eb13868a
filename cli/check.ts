import { loadConfig } from "../core/config/load.ts";
import { DRIVERS } from "../drivers/registry.ts";
import { type Command, configFileOption } from "./command.ts";

export const check: Command = async (args) => {
  const file = configFileOption(args);
  const { ports, devices, uplink } = await loadConfig(file, DRIVERS);
  const points = devices.flatMap(({ driver, settings }) => driver.points(settings));
  const counted = (items: unknown[], noun: string): string => `${items.length} ${noun}${items.length === 1 ? "" : "s"}`;
  console.log(
    `${file} is valid: ${counted(Object.keys(ports), "port")}, ${counted(devices, "device")}, ` +
      `${counted(points, "point")}.`,
  );
  if (uplink === undefined) console.log("It has no mqtt section, so messages will be stored but not sent.");
};
