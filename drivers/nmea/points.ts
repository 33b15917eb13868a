import type { PointSpec } from "../../core/pipeline/points/point.ts";
import type { PointValue } from "../../core/pipeline/points/value_types.ts";
import { timeOf } from "./protocol/epochs.ts";
import type { FixReport } from "./protocol/sentence.ts";

interface NmeaPoint extends Pick<PointSpec, "type" | "unit"> {
  read(epoch: FixReport): PointValue | undefined;
}

const measure = (key: keyof FixReport, unit?: string): NmeaPoint => ({
  type: "float64",
  unit,
  read: (epoch) => epoch[key],
});

export const NMEA_POINTS: Readonly<Record<string, NmeaPoint>> = {
  latitude: measure("latitude", "°"),
  longitude: measure("longitude", "°"),
  altitude: measure("altitude", "m"),
  speed: measure("speed", "m/s"),
  heading: measure("heading", "°"),
  satellites: { type: "uint16", read: ({ satellites }) => satellites },
  fix: {
    type: "string",
    read: ({ hasFix, mode, altitude }) => !hasFix ? "none" : mode === 3 || altitude !== undefined ? "3d" : "2d",
  },
  fixQuality: { type: "uint16", read: ({ fixQuality }) => fixQuality },
  hdop: measure("hdop"),
  vdop: measure("vdop"),
  pdop: measure("pdop"),
  time: {
    type: "int64",
    unit: "ms",
    read(epoch: FixReport): bigint | undefined {
      const timeMs = timeOf(epoch);
      return timeMs === undefined ? undefined : BigInt(timeMs);
    },
  },
};

/** Values of a usual length, for the forecast of traffic. */
export const SAMPLE_FIX: Readonly<Record<string, PointValue>> = {
  latitude: 48.11730216666667,
  longitude: 11.516672833333333,
  altitude: 545.4,
  speed: 11.523555555555556,
  heading: 184.4,
  satellites: 8,
  fix: "3d",
  fixQuality: 1,
  hdop: 0.9,
  vdop: 1.4,
  pdop: 1.7,
  time: 1_800_000_000_000n,
};
