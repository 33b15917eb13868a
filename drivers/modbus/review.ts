// What `sluice check` says about Modbus devices: their requests, and whether their ports can carry them.

import { memoized } from "../../core/base/memo.ts";
import { counted } from "../../core/base/text.ts";
import type { DeviceConfig } from "../../core/pipeline/devices/driver.ts";
import { pollGroups } from "../../core/pipeline/devices/kit/poll_groups.ts";
import { channelsOf } from "./channels.ts";
import { exchangeTime, wireTraits } from "./protocol/framings.ts";
import { type Block, planBlocks, type Span } from "./protocol/plan.ts";
import { READ_FUNCTIONS, readRequest } from "./protocol/request.ts";
import type { ModbusSettings } from "./settings.ts";

type Device = DeviceConfig<ModbusSettings>;

interface PlannedRead extends Block<Span & { name: string }> {
  everyMs: number;
}

interface PortLoad {
  first: string;
  summary: string;
  warnings: string[];
}

const HIGH_LOAD = 0.7;
const MAX_SHOWN_NAMES = 8;

export function review(devices: readonly Device[]): string[] {
  const loads = portLoads(devices).map(({ summary }) => summary);
  return [...devices.flatMap(describeDevice), ...loads];
}

/** A port's warnings go with its first device. */
export function loadWarnings(devices: readonly Device[]): [device: string, message: string][] {
  return portLoads(devices).flatMap(({ first, warnings }) =>
    warnings.map((warning): [string, string] => [first, warning])
  );
}

function portLoads(devices: readonly Device[]): PortLoad[] {
  const onPorts = Map.groupBy(
    devices.filter(({ address }) => address?.kind === "port"),
    ({ address }) => address!.name,
  );
  return [...onPorts].flatMap(([port, sharing]) => describeLoad(port, sharing));
}

function plannedReads(settings: ModbusSettings): PlannedRead[] {
  return [...pollGroups(channelsOf(settings), settings.everyMs)].flatMap(([everyMs, channels]) =>
    planBlocks(channels, settings).map((block) => ({ ...block, everyMs }))
  );
}

/** Gives a `plannedReads` that plans once for all the devices that share a list and its limits. */
function sharingPlans(): typeof plannedReads {
  const plansOf = memoized((_points: ModbusSettings["points"]) => new Map<string, PlannedRead[]>());
  return (settings) => {
    const { points, broadcast, everyMs, maxGap, maxRegisters, maxBits } = settings;
    const [plans, key] = [plansOf(points), [broadcast, everyMs, maxGap, maxRegisters, maxBits].join()];
    if (!plans.has(key)) plans.set(key, plannedReads(settings));
    return plans.get(key)!;
  };
}

function describeDevice({ name, address, settings }: Device): string[] {
  const { unitId, framing, points, notes } = settings;
  const reads = plannedReads(settings);
  const lines = reads.map(({ everyMs, table, address, count, members }) => {
    const names = members.map(({ name }) => {
      const { typedAddress, address } = points[name];
      return typedAddress === undefined ? name : `${name} (${typedAddress} is address ${address})`;
    });
    const more = names.length > MAX_SHOWN_NAMES ? ` and ${names.length - MAX_SHOWN_NAMES} more` : "";
    const range = count === 1 ? `${address}` : `${address}-${address + count - 1}`;
    return `every ${everyMs} ms, function ${READ_FUNCTIONS[table]}, ${table} ${range}: ${
      names.slice(0, MAX_SHOWN_NAMES).join(", ")
    }${more}`;
  });
  const heading = `${name}: unit ${unitId}, ${framing} framing, on ${address!.kind} ${address!.name}, ${
    counted(reads.length, "read")
  }`;
  if (settings.discovery) lines.push("Its SunSpec points and their reads are found once it answers.");
  return [heading, ...[...lines, ...notes.map((note) => `Note: ${note}.`)].map((line) => `  ${line}`)];
}

function describeLoad(port: string, devices: Device[]): PortLoad[] {
  const [{ address, settings: { framing: framingName } }] = devices;
  if (address?.kind !== "port") return [];
  const traits = wireTraits(address, framingName);
  const plannedOnce = sharingPlans();
  const reads = devices.flatMap(({ settings }) =>
    plannedOnce(settings).map(({ table, address, count, registerBytes, everyMs }) => {
      const time = exchangeTime(
        traits,
        framingName,
        readRequest(settings.unitId, table, address, count, registerBytes),
      );
      return { everyMs, takesMs: time.charactersMs + time.silencesMs + settings.gapMs };
    })
  );
  const load = reads.reduce((sum, { takesMs, everyMs }) => sum + takesMs / everyMs, 0);
  const longestMs = reads.reduce((most, { takesMs }) => Math.max(most, takesMs), 0);
  const shortestPeriodMs = reads.reduce((least, { everyMs }) => Math.min(least, everyMs), Infinity);
  const { baud, dataBits } = address.serial;
  const warnings = [
    load > 1 &&
    `the periods cannot be met at ${baud} baud. Make them at least ${
      Math.ceil(load * 10) / 10
    } times as long, or raise the baud rate.`,
    load > HIGH_LOAD && load <= 1 && "its load leaves little time for answers, retries and writes. Expect overruns.",
    load <= 1 && longestMs > shortestPeriodMs &&
    `one read takes ${
      Math.round(longestMs)
    } ms, so the period of ${shortestPeriodMs} ms cannot always be met. Lower maxRegisters.`,
    dataBits < (framingName === "ascii" ? 7 : 8) && `${dataBits} data bits cannot carry ${framingName} framing.`,
  ];
  return [{
    first: devices[0].name,
    summary: `port ${port}: bus load ${
      (load * 100).toFixed(1)
    } % at ${baud} baud, not counting the time that devices take to answer`,
    warnings: warnings.flatMap((warning) => warning ? `on port ${port}, ${warning}` : []),
  }];
}
