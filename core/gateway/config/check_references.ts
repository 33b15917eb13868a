import type { LoadContext } from "../../input/load_context.ts";
import { MAX_PROBLEMS } from "../../input/problem.ts";
import { mapAt } from "../../input/source.ts";
import { type DeviceConfig, type Neighbours, pointsOf } from "../../pipeline/devices/driver.ts";
import { checkIntervalPoints } from "../../pipeline/devices/intervals_entry.ts";
import type { Checker } from "./checker.ts";

/**
 * Lets the devices that read others check what they name, and resolves to all that can run. `names` includes the devices
 * that have not passed.
 */
export async function checkReferences(
  names: string[],
  configs: DeviceConfig[],
  checker: Checker,
): Promise<DeviceConfig[]> {
  const devices = new Map<string, DeviceConfig | undefined>(names.map((name) => [name, undefined]));
  for (const config of configs) devices.set(config.name, config);
  // They are reported device by device, so that a lenient check can leave out just those.
  const faults = new Map(names.map((name) => [name, [] as Parameters<LoadContext["report"]>[]]));
  const neighbours: Neighbours = {
    devices,
    contextOf: (name) => ({ report: (...fault) => void faults.get(name)!.push(fault) }),
    typedSection: (key) => mapAt(checker.source.value, key),
  };
  for (const [driver, own] of Map.groupBy(configs, ({ driver }) => driver)) driver.resolve?.(own, neighbours);
  for (const config of configs.filter(({ intervals }) => intervals)) {
    const findsPoints = config.driver.findsPoints?.(config.settings) ?? false;
    checkIntervalPoints(config.intervals!, pointsOf(config), findsPoints, neighbours.contextOf(config.name).report);
  }
  const passed: DeviceConfig[] = [];
  for (const config of configs) {
    const { report } = checker.contextAt(["devices", config.name]);
    const kept = await checker.part(`device ${config.name}`, () => {
      for (const fault of faults.get(config.name)!.slice(0, MAX_PROBLEMS)) report(...fault);
      return Promise.resolve(config);
    });
    if (kept !== undefined) passed.push(kept);
  }
  return passed;
}
