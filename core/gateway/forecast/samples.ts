// Readings with made-up values of a usual length, for an encoding to be measured on.

import { epochNowMs } from "../../base/clock.ts";
import { Metrics, type MetricSpec } from "../../pipeline/points/metrics.ts";
import type { PointSpec } from "../../pipeline/points/point.ts";
import type { Position } from "../../pipeline/points/position.ts";
import type { MetricValue } from "../../pipeline/points/value_types.ts";
import { crc32 } from "../../pipeline/store/codec/checksum.ts";
import { sourceOf, type StoredMessage } from "../../pipeline/store/message.ts";
import type { MessageStream } from "./streams.ts";

// How far a whole number is from its base, at most.
const WANDER = 4;

export const SAMPLE_POSITION: Position = {
  latitude: 48.11730216666667,
  longitude: 11.516672833333333,
  altitude: 545.4,
  precision: 0.9,
  heading: 84.4,
  speed: 0,
  timestamp: 1_800_000_000_000,
  satellites: 8,
  status: 4,
};

/** The stream's message of this turn. Values wander a little from one turn to the next. */
export function sampleMessage(stream: MessageStream, turn: number): StoredMessage {
  const { device: { name: device, attachPosition }, subtopic = "data", specs, samples = {}, hasPosition } = stream;
  const salt = crc32(new TextEncoder().encode(device)) % 100_000;
  const metrics = Metrics.of(specs.map((spec, index) => {
    const given = Object.hasOwn(samples, spec.name) ? samples[spec.name] : undefined;
    const wander = noiseOf(turn + 1000 * index + 0.37 * salt);
    const value = typeof given === "number" ? withOtherLastDigits(given, turn === 0 ? 0 : wander) : given;
    return {
      spec,
      value: value ?? sampleValue(spec, Math.round(5500 + 4400 * noiseOf(index + salt)), wander),
      reason: null,
    };
  }));
  const origin = { device, subtopic };
  const [sentOn, position] = [
    epochNowMs() + turn * stream.periodMs,
    hasPosition || attachPosition ? SAMPLE_POSITION : undefined,
  ];
  const reading = { origin, sentOn: Math.round(sentOn), metrics, position };
  return { position: 1_000_000 + turn, topic: sourceOf(origin), payload: "", retain: false, reading };
}

function sampleValue(
  { type, decimals }: MetricSpec & Pick<PointSpec, "decimals">,
  base: number,
  wander: number,
): MetricValue {
  const whole = base + Math.round(WANDER * wander);
  if (type === "bool") return base % 2 === 0;
  if (type === "string") return "running";
  if (type === "int64" || type === "uint64") return BigInt(100 * whole);
  if (type === "float32") return Number(((base + wander) / 10).toFixed(Math.min(4, decimals ?? 4)));
  return type === "float64" ? whole / 10 : whole;
}

/** Changes the last digits of a fraction, as a movement would. */
function withOtherLastDigits(value: number, noise: number): number {
  const decimals = `${value}`.split(".")[1]?.length ?? 0;
  return decimals === 0 ? value : Number((value + noise * 10 ** -Math.min(3, decimals - 1)).toFixed(decimals));
}

/** From -1 to 1, and the same for the same seed. */
function noiseOf(seed: number): number {
  return Math.sin(seed * 12.9898) * 43_758.5453 % 1;
}
