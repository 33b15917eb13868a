import { counted } from "../../../core/base/text.ts";
import { type Command, parseArguments } from "../../../core/input/command.ts";
import { writeRefusal } from "../../../core/pipeline/devices/kit/writer.ts";
import { MAX_WRITE_BITS } from "../protocol/request.ts";
import { changeFor } from "../protocol/write_plan.ts";
import { kitFailureOf, Unit } from "../unit.ts";
import { LINK_FLAGS, LINK_OPTIONS, readPoints, readTarget, readValue, showPlace, VALUE_OPTIONS } from "./options.ts";
import { withBus } from "./with_bus.ts";

export const write: Command = async (args) => {
  const given = parseArguments(args, {
    options: [...LINK_OPTIONS, "unit", ...VALUE_OPTIONS],
    flags: [...LINK_FLAGS, "multiple", "no-mask-write"],
    operands: ["ADDRESS", "VALUE"],
    extraOperands: MAX_WRITE_BITS - 1,
  });
  const [address, ...texts] = given.operands;
  const target = readTarget(given);
  const points = readPoints(given, address, texts.length, true);
  const values = points.map((point, index) => [point, readValue("VALUE", point.type, texts[index])] as const);
  // A value that does not fit is refused before the port is touched.
  for (const [point, value] of values) changeFor(point, value);
  const failure = await withBus(
    target,
    given.flags.has("frames"),
    (bus) => new Unit(bus, target.settings).write(values),
  );
  if (failure !== undefined && failure.kind !== "unconfirmed") throw writeRefusal(kitFailureOf(failure));
  const outcome = failure === undefined ? `confirmed by unit ${target.settings.unitId}` : "broadcast sent, unconfirmed";
  console.log(`${counted(values.length, "value")} at ${showPlace(points[0])}: ${outcome}`);
};
