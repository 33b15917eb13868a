// Which of a meter's points add up, told from their names, since those say what their records mean.

import type { PointSpec } from "../../../core/pipeline/points/point.ts";

const ACCUMULATED =
  /^((reactive_|apparent_)?energy|volume|mass|on_time|operating_time)(_(l[123]|uncorrected|at_base_conditions|forward|backward|tariff\d+|subunit\d+))*$/;

/**
 * `names` are all of the meter's points. A record that names no direction is a balance where the meter has a forward
 * one beside it, and may be one in an electricity meter.
 */
export function kindOfRecord(
  name: string,
  names: Pick<ReadonlySet<string>, "has">,
  medium = "",
): Pick<PointSpec, "kind" | "deviceClass"> {
  const quantity = ACCUMULATED.exec(name)?.[1];
  if (quantity === undefined) return {};
  const canFall = !/_(forward|backward)/.test(name) &&
    (names.has(`${quantity}_forward`) || (medium === "electricity" && quantity.endsWith("energy")));
  // The volume of a heat meter is water that goes round, and is not used up.
  const deviceClass = quantity !== "volume"
    ? undefined
    : medium === "gas"
    ? "gas"
    : medium.endsWith("water")
    ? "water"
    : undefined;
  return { kind: canFall ? "total" : "counter", deviceClass };
}
