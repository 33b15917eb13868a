import type { ExpectationContext, ExpectedMessages } from "../../core/pipeline/devices/expected_messages.ts";
import { metric } from "../../core/pipeline/points/metrics.ts";
import type { PcnSettings } from "./schema.ts";

const [CYCLE_MS, PEOPLE] = [120_000, 4];
const ASSUMPTION = `${PEOPLE} people pass each door every ${CYCLE_MS / 60_000} minutes`;
const STATUS_POINTS = ["input0", "input1", "healthy", "diagnosis"];
const SAMPLE_TIME_MS = 1_800_000_000_000;
const POINT_SAMPLES = { occupancy: 12, door_open: false, input0: false, input1: false, healthy: true, diagnosis: "OK" };
const COUNT_SAMPLES = [
  metric("in", "int64", 2),
  metric("out", "int64", 2),
  metric("started_at", "int64", SAMPLE_TIME_MS),
  metric("ended_at", "int64", SAMPLE_TIME_MS),
  metric("door_seen", "bool", true),
  metric("incomplete", "bool", false),
  metric("occupancy", "uint32", 12),
  metric("quality", "string", "regular"),
  metric("count_id", "string", "3f2b8c1e-9a47-4d05-b6e3-71c0d8a2f594"),
];

export function expectedMessages(
  settings: PcnSettings,
  { specs, report, siblings }: ExpectationContext,
): ExpectedMessages[] {
  const { everyMs, statusEveryMs, periodMs, zone, operator } = settings;
  const reportsStops = (door: PcnSettings): boolean => door.zone === zone && !door.periodMs && !door.operator;
  const hasStops = zone !== undefined && (siblings as PcnSettings[]).find(reportsStops) === settings;
  const count = {
    subtopic: "counts",
    periodMs: periodMs ?? CYCLE_MS,
    specs: COUNT_SAMPLES.map(({ spec }) => spec),
    samples: Object.fromEntries(COUNT_SAMPLES.map(({ spec, value }) => [spec.name, value!])),
    hasPosition: periodMs === undefined && operator === undefined,
    // The tally is saved for each passenger, and for the door's opening and its closing.
    commits: 1 + (periodMs === undefined ? PEOPLE + 2 : PEOPLE * periodMs / CYCLE_MS),
    assumption: ASSUMPTION,
  };
  const events = hasStops ? [count, { ...count, subtopic: "stops", commits: 1 }] : [count];
  const totals = specs.filter(({ name }) => !STATUS_POINTS.includes(name));
  if (report?.when === "change") {
    return [...events, { periodMs: CYCLE_MS / (PEOPLE + 2), specs: totals.slice(0, 1), isOfChanges: true }];
  }
  // The status comes with the first poll after its time.
  const statusMs = everyMs * (Math.floor(statusEveryMs / everyMs) + 0.5 * Number(statusEveryMs >= everyMs) || 1);
  const withStatus = { periodMs: statusMs, specs, samples: POINT_SAMPLES };
  if (statusMs <= everyMs) return [...events, withStatus];
  return [...events, withStatus, { periodMs: 1 / (1 / everyMs - 1 / statusMs), specs: totals, samples: POINT_SAMPLES }];
}
