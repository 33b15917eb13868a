import * as v from "valibot";
import { type Endpoint, isLoopback } from "../../core/base/endpoint.ts";
import { quote, suggest } from "../../core/base/text.ts";
import { MAX_DEVICES } from "../../core/gateway/config/schema.ts";
import { endpoint, type Field, flag, integer } from "../../core/input/fields.ts";
import type { LoadContext } from "../../core/input/load_context.ts";
import { namedMap, section } from "../../core/input/structure.ts";
import type { Device } from "../../core/pipeline/devices/device.ts";
import { pointMap } from "../../core/pipeline/devices/device_entry.ts";
import { type DeviceConfig, pointsOf } from "../../core/pipeline/devices/driver.ts";
import type { PointSpec } from "../../core/pipeline/points/point.ts";
import { listPoints, type ModbusSettings, resolvePoints } from "../../drivers/modbus/settings.ts";
import { orderField } from "../../drivers/modbus/point_keys.ts";
import { DEVICE_ONLY_KEYS, pointSchema, type TypedPoint } from "../../drivers/modbus/point_schema.ts";
import type { PointLayout } from "../../drivers/modbus/protocol/field_point.ts";
import { isNumberType, type Order } from "../../drivers/modbus/protocol/register_codec.ts";
import { cellsOf, type ServedPoint } from "./register_map.ts";

export interface TypedServer {
  listen: Endpoint;
  writes?: boolean;
  fillGaps: boolean;
  devices: Record<string, { unitId: number; order: Order; points?: Record<string, TypedPoint> }>;
}

export interface ServerSettings {
  listen: Endpoint;
  fillGaps: boolean;
  points: ServedPoint[];
}

export const serverSchema: Field<TypedServer> = section({
  listen: v.optional(endpoint("127.0.0.1:5020", 502, 0), "127.0.0.1:5020"),
  writes: v.optional(flag()),
  fillGaps: v.optional(flag(), false),
  devices: namedMap(
    section({
      unitId: integer(0, 255),
      order: v.optional(orderField, "ABCD"),
      points: v.optional(pointMap(pointSchema())),
    }),
    { noun: "device", minEntries: 1, maxEntries: MAX_DEVICES },
  ),
});

export function loadServer(typed: TypedServer, context: LoadContext, devices: readonly DeviceConfig[]): ServerSettings {
  const points: ServedPoint[] = [];
  const takenBits = new Map<string, { mask: number; by: ServedPoint }>();
  for (const [deviceName, { unitId, order, points: listed }] of Object.entries(typed.devices)) {
    const report: LoadContext["report"] = (keys, cause, fix) =>
      context.report(["devices", deviceName, ...keys], cause, fix);
    const device = devices.find(({ name }) => name === deviceName);
    if (device === undefined) {
      report([], `there is no device ${quote(deviceName)}`, suggest(deviceName, devices.map(({ name }) => name)));
    } else if (listed === undefined && device.driverName !== "modbus") {
      report([], "only a Modbus device has addresses of its own", 'add "points:" with a table and an address for each');
    } else if (listed === undefined && (device.settings as ModbusSettings).discovery) {
      report([], "a SunSpec device's addresses are not known in advance", 'add "points:" with a place for each');
    } else {
      const { layouts, unchecked } = listed
        ? placeListed(listed, order, device, report)
        : { layouts: (device.settings as ModbusSettings).points };
      const served = Object.entries(layouts).map(([name, layout]): ServedPoint => ({
        unitId,
        device: deviceName,
        name,
        layout,
        isWritable: layout.writable && typed.writes !== false,
        unchecked: unchecked?.get(name),
      }));
      const wide = served.find(({ layout }) => layout.registerBytes === 4);
      if (wide !== undefined) {
        report(
          [],
          `${wide.name} is in 32-bit registers, which the server does not have`,
          'add "points:" with a place for each, without registerBytes',
        );
      }
      for (const point of served) {
        for (const { key, mask } of cellsOf(point)) {
          const taken = takenBits.get(key);
          takenBits.set(key, { mask: mask | (taken?.mask ?? 0), by: point });
          // A device's own map may show one register in several ways, and those agree.
          if (taken === undefined || !(taken.mask & mask) || (!listed && taken.by.device === deviceName)) continue;
          report(
            listed ? ["points", point.name] : [],
            `it overlaps ${taken.by.name} of ${taken.by.device}`,
            "use another address or unitId",
          );
          break;
        }
      }
      points.push(...served);
    }
  }
  if (!isLoopback(typed.listen) && typed.writes === undefined && points.some(({ isWritable }) => isWritable)) {
    const cause = "Modbus has no passwords, so anyone on this network could write to the writable points";
    context.report(["listen"], cause, 'add "writes: false", or on a network that you trust "writes: true"');
  }
  return { listen: typed.listen, fillGaps: typed.fillGaps, points };
}

/** What is wrong with serving a point that its device had yet to find when the configuration was checked. */
export function faultOfFound({ name, unchecked }: ServedPoint, device: Device): string | undefined {
  const { spec } = device.points.get(name) ?? {};
  if (spec === undefined) return device.lackOf(name);
  let fault: string | undefined;
  const report = (_key: string, cause: string, fix: string): unknown =>
    fault ??= `${device.name}.${name}: ${cause}: ${fix}`;
  checkFit({ ...spec, type: spec.names?.rawType ?? spec.type }, hasWholeValues(spec), unchecked!, report);
  return fault;
}

function hasWholeValues({ names }: PointSpec): boolean {
  return names?.byValue.keys().every((each) => /^-?\d+$/.test(each)) === true;
}

function placeListed(
  listed: Record<string, TypedPoint>,
  order: Order,
  device: DeviceConfig,
  report: LoadContext["report"],
): { layouts: Record<string, PointLayout & { writable: boolean }>; unchecked?: Map<string, TypedPoint> } {
  const specs = new Map(device.driver.points(device.settings).map((spec) => [spec.name, spec]));
  const unchecked = new Map<string, TypedPoint>();
  const wholeOnly = new Set(pointsOf(device).filter(hasWholeValues).map(({ name }) => name));
  const origins = listPoints(listed, (keys, cause, fix) => report(["points", ...keys], cause, fix));
  for (const { name, typed, report } of origins) {
    for (
      const key of ["everyMs", "deadband", "scaleFrom", "exponentFrom", "writeAddress", ...DEVICE_ONLY_KEYS] as const
    ) {
      if (typed[key] !== undefined) report(key, "it does nothing in the server", "remove it");
    }
    const elements = typed.count === undefined
      ? [name]
      : Array.from({ length: typed.count }, (_, index) => `${name}[${index}]`);
    const missing = elements.find((element) => !specs.has(element));
    if (missing === undefined) checkFit(specs.get(elements[0])!, wholeOnly.has(elements[0]), typed, report);
    else if (device.driver.findsPoints?.(device.settings)) elements.forEach((element) => unchecked.set(element, typed));
    else report(undefined, `${device.name} has no point ${quote(missing)}`, suggest(missing, [...specs.keys()]));
  }
  return { layouts: resolvePoints(origins, { order, maxRegisters: Infinity }), unchecked };
}

/** `isWhole` says that its map names only whole numbers. */
function checkFit(
  spec: PointSpec,
  isWhole: boolean,
  typed: TypedPoint,
  report: (key: string, cause: string, fix: string) => void,
): void {
  const isText = ["string", "char", "date"].includes(typed.type);
  if (typed.writable && !spec.writable) {
    report("writable", "the device's own point is read-only", "remove it, or make that writable");
  }
  if (isText !== (spec.type === "string") || (typed.type === "bool" && spec.type !== "bool")) {
    report(
      "type",
      `the point is a ${spec.type}, which a ${typed.type} cannot hold`,
      `write "type: ${spec.type}", in a register`,
    );
  } else if (
    spec.type.startsWith("float") && isNumberType(typed.type) && !typed.type.startsWith("float") &&
    typed.scale === undefined && !isWhole
  ) {
    report(
      "type",
      `a ${typed.type} would drop the point's fractions`,
      'write "type: float32", or give the step as "scale:"',
    );
  }
}
