import type { Driver, WithDraft } from "../../core/pipeline/devices/driver.ts";
import { runScanStep, type Scan } from "../../core/pipeline/devices/kit/scan.ts";
import { openSession } from "../../core/pipeline/devices/kit/session.ts";
import type { PointSpec } from "../../core/pipeline/points/point.ts";
import { checkAddresses } from "./check_addresses.ts";
import { HEADER_POINTS, MbusClient, rulesOf } from "./client.ts";
import { MbusLine } from "./line.ts";
import { USUAL_DELAY_MS } from "./meter.ts";
import { MAX_FRAME_MS } from "./protocol/exchange.ts";
import { LAST_PRIMARY_ADDRESS } from "./protocol/frames.ts";
import { describeMeter } from "./protocol/header.ts";
import { mbusSchema, type MbusSettings } from "./schema.ts";
import { probeAddress } from "./search.ts";

/** For the forecast, since a meter's points are known only once it has answered. */
const USUAL_POINTS = [
  ...["energy", "volume", "power", "volume_flow", "flow_temperature", "return_temperature", "temperature_difference"],
  ...["on_time", "error_flags", "date_time", "energy_storage1", "volume_storage1"],
];
const ADDRESSES_IN_A_STEP = 3;

const ADDRESS_SCAN: Scan<MbusSettings> = {
  steps: Math.ceil((LAST_PRIMARY_ADDRESS + 1) / ADDRESSES_IN_A_STEP),
  draftKeys: { address: 0 },
  async probe(step, { timeoutMs }, link) {
    const results = [];
    const end = Math.min((step + 1) * ADDRESSES_IN_A_STEP, LAST_PRIMARY_ADDRESS + 1);
    for (let address = step * ADDRESSES_IN_A_STEP; address < end; address++) {
      const found = await probeAddress(MbusLine.on(link), address, timeoutMs);
      if (found === undefined) continue;
      const what = "identity" in found ? `meter ${describeMeter(found.identity)}` : found.fault.reason;
      results.push({ label: `address ${address}: ${what}`, keys: { address: `${address}` } });
    }
    return results;
  },
};

/** A heat, water, gas or electricity meter on wired M-Bus. */
export const mbusDriver: Driver<MbusSettings> = {
  schema: mbusSchema,
  points: () => HEADER_POINTS,
  findsPoints: () => true,
  serialNumberPoint: () => HEADER_POINTS[0].name,
  pointRules: rulesOf,
  resolve: checkAddresses,
  pollMs: ({ everyMs }) => everyMs,
  placeOf: ({ address }, name) => [address, name],
  expectedMessages({ everyMs, points }, { specs }) {
    const names = Array.isArray(points) ? points : USUAL_POINTS;
    const found = names.map((name): PointSpec => ({ name, type: "float64", writable: false }));
    const assumption = names === USUAL_POINTS ? `an M-Bus meter has ${names.length} records` : undefined;
    return [{
      periodMs: everyMs,
      specs: [...specs, ...found],
      samples: { meter_number: "12345678", status: 0 },
      assumption,
    }];
  },
  protocol: () => "M-Bus",
  sharesLinks: true,
  hasOnlyPolls: true,
  tools: { scan: (input, withDraft) => runScanStep(ADDRESS_SCAN, input, withDraft as WithDraft<MbusSettings>) },
  warnings: (devices) =>
    devices.flatMap(({ name, address }): [string, string][] =>
      address?.kind === "port" && address.serial.parity !== "even"
        ? [[name, `M-Bus has even parity. Give the port ${address.name} "parity: even".`]]
        : []
    ),
  open(settings, context) {
    const { everyMs, retries, timeoutMs = USUAL_DELAY_MS } = settings;
    return openSession(new MbusClient(settings, context), HEADER_POINTS.map(({ name }) => ({ name })), {
      everyMs,
      retries,
      timeoutMs,
      // A converter may hold the longest frame back, and noise may follow it for as long again.
      longestAttemptMs: timeoutMs + 2 * MAX_FRAME_MS,
      badPointsDegrade: false,
      pollsWhenLinkReturns: true,
    }, context);
  },
};
