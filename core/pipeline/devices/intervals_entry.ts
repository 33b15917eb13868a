// A device's `intervals`, and the names that its records have. Only core/pipeline/intervals/ makes them.

import * as v from "valibot";
import { quote, suggest } from "../../base/text.ts";
import { choice, decimal, type Field, integer, name } from "../../input/fields.ts";
import type { LoadContext } from "../../input/load_context.ts";
import { oneOrList, section } from "../../input/structure.ts";
import type { GridSettings } from "../points/grid.ts";
import type { Metric, MetricSpec } from "../points/metrics.ts";
import type { PointSpec } from "../points/point.ts";

export interface IntervalSettings extends GridSettings {
  points: string[];
  /** In the points' own unit. */
  wrapAt?: number;
}

export interface IntervalRecord {
  device: string;
  endMs: number;
  metrics: readonly Metric[];
  /** Whether it may have been offered before the last start. */
  isRepeat: boolean;
}

/** The keys of the saved states begin with this and a slash, as those of a driver do with its name. */
export const INTERVALS_OWNER = "intervals";
/** They follow a point's name. A record has the rise under the bare name, and the history under the first. */
export const INTERVAL_SUFFIXES = { rise: "_interval", reading: "_reading", estimated: "_estimated" } as const;
export const MAX_INTERVAL_POINTS = 200;
/** What a meter has used since its last save is lost only if it is swapped while the gateway is off. */
export const SAVE_SAMPLES_MS = 60_000;
const DAY_MS = 86_400_000;

export const calendarPeriod: Field<"day" | "month"> = choice(
  ["day", "month"],
  { daily: "day", monthly: "month" },
  "for another length everyMs in the place of every",
);

export const intervalsEntry: Field<IntervalSettings> = section({
  everyMs: v.optional(integer(1000, DAY_MS)),
  every: v.optional(calendarPeriod),
  points: v.pipe(oneOrList(name(), MAX_INTERVAL_POINTS), v.transform((names) => [...new Set(names)])),
  wrapAt: v.optional(decimal()),
}, ({ valid: { everyMs, wrapAt }, has, report }) => {
  if (has("everyMs") && has("every")) report("every", "everyMs is given too", "remove one of them");
  if (!has("everyMs") && !has("every")) {
    report("everyMs", "it is missing", 'add "everyMs: 900000" for a quarter of an hour, or "every: month"');
  }
  if (DAY_MS % everyMs! > 0) report("everyMs", "it does not divide a day", "write a length such as 900000 or 3600000");
  if (wrapAt! <= 0) report("wrapAt", "it is not above 0", "write the reading at which the counter shows 0 again");
});

/** The metrics that a record has for one point: the rise, the counter at its end, and whether they are estimates. */
export function intervalSpecs({ name, unit }: Pick<MetricSpec, "name" | "unit">): MetricSpec[] {
  return [
    { name, type: "float64", unit },
    { name: name + INTERVAL_SUFFIXES.reading, type: "float64", unit },
    { name: name + INTERVAL_SUFFIXES.estimated, type: "bool" },
  ];
}

/** `findsPoints` says that the device may come to have other points than `specs`. */
export function checkIntervalPoints(
  { points }: IntervalSettings,
  specs: readonly PointSpec[],
  findsPoints: boolean,
  report: LoadContext["report"],
): void {
  const types = new Map(specs.map(({ name, type }) => [name, type]));
  const refuse = (cause: string, fix: string): void => report(["intervals", "points"], cause, fix);
  if (points.length === 0) refuse("it is empty", "name the counters, as in [energy]");
  for (const point of points) {
    const type = types.get(point);
    const taken = Object.values(INTERVAL_SUFFIXES).map((suffix) => point + suffix).find((name) => types.has(name));
    if (type === undefined && !findsPoints) {
      refuse(`the device has no point ${quote(point)}`, suggest(point, [...types.keys()]));
    } else if (type === "bool" || type === "string") {
      refuse(`${point} is not a number`, "name only counters, with no map");
    } else if (taken !== undefined) {
      refuse(`the intervals of ${point} need the name ${taken}, which a point has`, "rename that point");
    }
  }
}
