import * as v from "valibot";
import { choice, flag, integer } from "../../core/input/fields.ts";
import { isRecord } from "../../core/input/source.ts";
import { oneOrList, section } from "../../core/input/structure.ts";
import {
  commonDeviceEntries,
  DAY_MS,
  positionReportEntry,
  requirePortOrHost,
} from "../../core/pipeline/devices/device_entry.ts";
import type { Driver } from "../../core/pipeline/devices/driver.ts";
import { openSession } from "../../core/pipeline/devices/kit/session.ts";
import { CHANNEL_PROTOCOL } from "../../core/pipeline/link/byte_channel.ts";
import { DEFAULT_DISTANCE_METRES } from "../../core/pipeline/points/movement_filter.ts";
import { NmeaClient, type NmeaSettings, rounded } from "./client.ts";
import { NMEA_POINTS, SAMPLE_FIX } from "./points.ts";

// Registered for NMEA 0183.
const DEFAULT_TCP_PORT = 10110;
const USUAL_METRES_PER_SECOND = 10;
const POINT_NAMES = Object.keys(NMEA_POINTS);
const COMMON_ENTRIES = commonDeviceEntries(DEFAULT_TCP_PORT);
const chosenPoints = oneOrList(choice(POINT_NAMES), POINT_NAMES.length);

/** A satellite receiver: its fixes as points, and as the gateway's position. */
export const nmeaDriver: Driver<NmeaSettings> = {
  schema: section({
    ...COMMON_ENTRIES,
    report: v.optional(positionReportEntry),
    points: v.optional(
      v.lazy((points) => isRecord(points) ? COMMON_ENTRIES.points.wrapped : chosenPoints),
      POINT_NAMES,
    ),
    timeoutMs: v.optional(integer(500, DAY_MS), 5000),
    decimals: v.optional(integer(0, 15)),
    requireChecksum: v.optional(flag(), true),
  }, requirePortOrHost),
  points: ({ points }) =>
    [...new Set(Array.isArray(points) ? points : POINT_NAMES)].map((name) => ({
      name,
      type: NMEA_POINTS[name].type,
      unit: NMEA_POINTS[name].unit,
      writable: false,
    })),
  protocol: () => CHANNEL_PROTOCOL,
  expectedMessages({ decimals }, { specs, report }) {
    const { when, distanceMetres = DEFAULT_DISTANCE_METRES, minIntervalMs = 0 } = report ?? {};
    const seconds = when === "change"
      ? Math.max(Math.floor(distanceMetres / USUAL_METRES_PER_SECOND) + 1, minIntervalMs / 1000)
      : 1;
    const assumption = `a receiver gives a fix a second, and keeps moving at ${USUAL_METRES_PER_SECOND} m/s`;
    return [{ periodMs: 1000 * seconds, specs, samples: rounded(SAMPLE_FIX, decimals), isOfChanges: true, assumption }];
  },
  offersTime: true,
  hasEventReadings: () => true,
  isPosition: ({ points }) => !Array.isArray(points) || points.includes("latitude") || points.includes("longitude"),
  warnings: (devices) =>
    devices.filter(({ report, driver, settings }) => report?.deadband && driver.isPosition!(settings)).map((
      { name },
    ) => [name, "report.deadband has no say in a position. Give report.distanceMetres, or a point its own deadband."]),
  open(settings, context) {
    const channels = Array.from(context.points.keys(), (name) => ({ name }));
    // A receiver need not report every point.
    const options = { staleAfterMs: settings.timeoutMs, badPointsDegrade: false };
    return openSession(new NmeaClient(settings, context), channels, options, context);
  },
};
