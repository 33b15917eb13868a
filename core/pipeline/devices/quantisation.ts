import type { PointSpec } from "../points/point.ts";
import type { DeviceConfig, Quantisation } from "./driver.ts";

/** Nothing for a point that its device does not hold as a whole number. */
export function quantisationOf({ driver, settings }: DeviceConfig, spec: PointSpec): Quantisation | undefined {
  const own = driver.quantisation?.(settings, spec.name);
  const [, bits] = /int(\d+)$/.exec(spec.names?.rawType ?? spec.type) ?? [];
  return own ?? (bits === undefined ? undefined : { scale: 1, offset: 0, wrapAt: 2 ** Number(bits) });
}
