// What a built-in profile of the lines driver says about a kind of instrument that sends telegrams by itself.

import type { DeviceMemory } from "../../../core/pipeline/devices/kit/device_memory.ts";
import type { PlacedMeter } from "../../../core/pipeline/devices/kit/meter_numbers.ts";
import type { PointSpec } from "../../../core/pipeline/points/point.ts";
import type { PointValue } from "../../../core/pipeline/points/value_types.ts";
import type { Unparsable } from "../pattern.ts";

/** By point. Null is the instrument's word for having no value. */
export type TelegramValues = Map<string, PointValue | Unparsable | null>;

export interface SoundTelegram {
  values: TelegramValues;
  /** By point, for the counters that the instrument's own serial number does not stand for. */
  serialNumbers?: Map<string, string>;
}

/** What earlier telegrams have shown. It is stored as JSON, so its keys are a format. */
export interface LearntMeters {
  format: 1;
  serialNumber?: string;
  /** By total, the points that it is made of in the instrument with that serial number. */
  parts: Record<string, string[]>;
  /** By kind, the meters that are read through the instrument, in the order of their numbers. */
  meters: Record<string, PlacedMeter[]>;
}

export type MeterMemory = Pick<DeviceMemory<LearntMeters>, "recall" | "keep" | "whyUnnamed">;

export type DecodedTelegram =
  | SoundTelegram & { damage?: undefined }
  | { damage: "badChecksum" | "cutOff" | "tooLong" | "noise"; reason: string };

/** Cuts a stream into telegrams, and decodes them. It may be started anywhere in the stream. */
export interface TelegramReader {
  push(chunk: Uint8Array): void;
  /** The stream has broken, so that the telegram under way is lost. */
  reset(): void;
}

export interface LinesProfile {
  /** All that an instrument of this kind may send, with the serial number before any counter. */
  specs: readonly PointSpec[];
  /** Those of a common one, for the forecasts. */
  usualPoints: readonly string[];
  /** The longest time between two telegrams with the same points. */
  periodMs: number;
  /** How many telegrams can pass without a point that the instrument has. */
  telegramsPerCycle: number;
  bauds: readonly number[];
  /** Names the port's settings and whatever else keeps such an instrument silent. */
  wiringAdvice: string;
  createReader(take: (telegram: DecodedTelegram) => void, openMemory: () => MeterMemory): TelegramReader;
}

export const SERIAL_NUMBER_POINT = "serial_number";
