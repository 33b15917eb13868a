import * as v from "valibot";
import { type Endpoint, isLoopback } from "../../core/base/endpoint.ts";
import { quote, suggest } from "../../core/base/text.ts";
import {
  deadband,
  type Field,
  field,
  flag,
  integer,
  Objection,
  path,
  readEndpoint,
  text,
} from "../../core/input/fields.ts";
import { listEntries } from "../../core/input/lists/keys.ts";
import { isRecord } from "../../core/input/source.ts";
import { type RuleContext, section } from "../../core/input/structure.ts";
import { commonDeviceEntries, DAY_MS, pointMap } from "../../core/pipeline/devices/device_entry.ts";
import { checkRules, RULE_ENTRIES } from "../../core/pipeline/points/rules.ts";
import { BACNET_PORT } from "./protocol/datagram.ts";
import { ANY_INSTANCE, LOWEST_PRIORITY, OBJECT_TYPES, objectOf, typeNamed, typeOfObject } from "./protocol/objects.ts";
import type { DevicePlace } from "./remote_device.ts";

// A token has to go round a trunk before a request and again before its answer.
const [USUAL_TIMEOUT_MS, ROUTED_TIMEOUT_MS] = [2000, 4000];

/** Takes the type from the instance. Nothing if the text is not of that form. */
export function splitObject(typed: string): { typeName: string; instance: number } | undefined {
  const match = /^(?:(\d+)\s*[:,]\s*|(.*?[a-z])[\s:,_.-]*)(\d{1,7})$/i.exec(typed.trim().replace(/^\((.*)\)$/, "$1"));
  return match ? { typeName: match[1] ?? match[2], instance: Number(match[3]) } : undefined;
}

const objectField = field('a type and an instance, such as "analog-input:1"', (typed) => {
  const { typeName, instance } = splitObject(typed) ?? {};
  if (typeName === undefined || instance! >= ANY_INSTANCE) return undefined;
  const type = typeNamed(typeName);
  if (type !== undefined) return objectOf(type.code, instance!);
  const names = OBJECT_TYPES.map(({ name }) => name);
  return new Objection(`${quote(typeName)} is no type of object that Sluice reads`, suggest(typeName, names));
});

export const POINT_ENTRIES = {
  object: objectField,
  writable: v.optional(flag()),
  priority: v.optional(integer(1, LOWEST_PRIORITY)),
  unit: v.optional(text("a unit, such as °C", 32)),
  everyMs: v.optional(integer(10, DAY_MS)),
  deadband: v.optional(deadband()),
  ...RULE_ENTRIES,
};

export type BacnetPoint = v.InferOutput<v.ObjectSchema<typeof POINT_ENTRIES, undefined>>;
export type BacnetPoints = Record<string, BacnetPoint>;

export function checkPoint({ valid, report }: RuleContext<BacnetPoint>): void {
  const type = valid.object === undefined ? undefined : typeOfObject(valid.object);
  if (type !== undefined) checkRules(valid, type.pointType, report);
  if (valid.writable && type?.kind === "accumulator") {
    report("writable", "an accumulator cannot be written", "remove it");
  }
  if (valid.priority === 6) report("priority", "6 is kept for the device's minimum on and off times", "use another");
}

function ipv4Endpoint(example: string, minPort: number): Field<Endpoint> {
  return field(`an IPv4 address and a port, such as "${example}"`, (typed) => {
    const endpoint = readEndpoint(typed, BACNET_PORT, minPort);
    return endpoint?.hostname.includes(":") ? undefined : endpoint;
  });
}

/** A MAC address behind a router, in hex. */
const macField = field("an MS/TP address from 0 to 254, or a longer one in hex such as 0a:00:00:05:ba:c0", (typed) => {
  const mac = typed.trim().toLowerCase();
  if (/^\d{1,3}$/.test(mac)) return Number(mac) < 255 ? Uint8Array.of(Number(mac)).toHex() : undefined;
  return /^([\da-f]{2}[:-]){1,17}[\da-f]{2}$/.test(mac) ? mac.replace(/[:-]/g, "") : undefined;
});

/** As `address` takes it. */
export function formatMac(mac: string): string {
  return mac.length === 2 ? `${parseInt(mac, 16)}` : mac.replace(/..(?!$)/g, "$&:");
}

/** The keys that say where a device is. */
export const PLACE_ENTRIES = {
  host: v.optional(ipv4Endpoint(`192.168.1.40:${BACNET_PORT}`, 1)),
  deviceId: integer(0, ANY_INSTANCE - 1),
  network: v.optional(integer(1, 0xfffe)),
  address: v.optional(macField),
  listen: v.optional(ipv4Endpoint(`0.0.0.0:${BACNET_PORT}`, 0)),
  timeoutMs: v.optional(integer(10, 60_000)),
};
export type PlaceKeys = v.InferOutput<v.ObjectSchema<typeof PLACE_ENTRIES, undefined>>;

/** What the columns of a point list can give. */
export const COLUMN_MEANINGS = ["name", ...Object.keys(POINT_ENTRIES), "type", "unitCode", "deviceId"];

const { port: _port, ...COMMON_ENTRIES } = commonDeviceEntries(BACNET_PORT);
const ownPoints = pointMap(section(POINT_ENTRIES, checkPoint));
const listPath = path("a CSV, XLSX or EDE file");

export const bacnetSchema = section({
  ...COMMON_ENTRIES,
  ...PLACE_ENTRIES,
  ...listEntries(COLUMN_MEANINGS),
  everyMs: v.optional(integer(10, DAY_MS), 10_000),
  retries: v.optional(integer(0, 5), 1),
  points: v.pipe(
    v.lazy((points): Field<BacnetPoints | string> => isRecord(points) ? ownPoints : listPath),
    v.description('its points, or the file that "sluice bacnet objects" writes'),
  ),
}, ({ has, report }) => {
  if (has("network") && !has("host")) report("network", "it needs the router's address", 'add "host:"');
  if (has("network") && !has("address")) report("network", "it needs the device's address there", 'add "address:"');
  if (has("address") && !has("network")) report("address", "it is for a device behind a router", 'add "network:"');
});

export type TypedBacnetDevice = v.InferOutput<typeof bacnetSchema>;
export type BacnetSettings = Omit<TypedBacnetDevice, "points"> & { points: BacnetPoints; notes: string[] };

export function placeOfDevice({ deviceId, host, network, address, timeoutMs }: PlaceKeys): DevicePlace {
  const remote = network === undefined ? undefined : { network, mac: address! };
  // A device that is found by broadcast may turn out to be behind a router.
  return { deviceId, host, remote, timeoutMs: timeoutMs ?? (host && !remote ? USUAL_TIMEOUT_MS : ROUTED_TIMEOUT_MS) };
}

/** Any free port will do, unless the answers to a broadcast must be heard. */
export function localEndpointOf({ listen, host }: Pick<PlaceKeys, "listen" | "host">): Endpoint {
  return listen ?? { hostname: host && isLoopback(host) ? "127.0.0.1" : "0.0.0.0", port: host ? 0 : BACNET_PORT };
}
