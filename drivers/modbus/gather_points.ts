// A device's points from all their sources: its profile, its list and its own entries.

import type { LoadContext } from "../../core/input/load_context.ts";
import { addressDoubts } from "./address_doubts.ts";
import type { RegisterListSettings } from "./lists/settings.ts";
import { applyOwnPoints } from "./own_points.ts";
import type { ListedPoint, TypedPoint } from "./point_schema.ts";
import type { Order } from "./protocol/register_codec.ts";
import type { Amendment } from "./schema.ts";
import { type ModbusSettings, resolvePoints } from "./settings.ts";

/** All that a device's points depend on. Each source is laid over those before it. */
export interface PointSources {
  /** The name of a built-in profile. */
  meter?: string;
  lists: { key: "profile" | "points"; path: string }[];
  own: Record<string, TypedPoint | Amendment>;
  settings: RegisterListSettings & { order: Order; maxRegisters: number };
}

export interface GatheredPoints extends Pick<ModbusSettings, "notes" | "warnings" | "maxRegisters"> {
  /** Absent if a source has a fault. */
  points?: ModbusSettings["points"];
  /** Set if a list may have rows for several units, so that the result holds only for this one. */
  onlyForUnitId?: number;
}

export async function gatherPoints(
  { meter: meterName, lists, own, settings }: PointSources,
  context: LoadContext,
): Promise<GatheredPoints> {
  let hasFault = false;
  const watched: LoadContext = {
    resolvePath: context.resolvePath,
    report: (...fault) => (hasFault = true, context.report(...fault)),
    reportInFile: (problem) => (hasFault = true, context.reportInFile(problem)),
  };
  const gathered: GatheredPoints = { notes: [], warnings: [], maxRegisters: settings.maxRegisters };
  const listed = new Map<string, ListedPoint>();
  if (meterName !== undefined) {
    const { meterPoints } = await import("./profiles/built_in.ts");
    const meter = (await import("./profiles/meters.ts")).METERS[meterName];
    const points = meterPoints(meter, (_key, ...fault) => watched.report(["profile"], ...fault));
    for (const point of points) listed.set(point.name, point);
    if (meter.note) gathered.notes.push(meter.note);
    gathered.maxRegisters = Math.min(settings.maxRegisters, meter.maxRegisters ?? Infinity);
  }
  const typedElsewhere = lists.length === 0
    ? []
    : Object.entries(own).flatMap(([name, entry]) =>
      !("changes" in entry) || "type" in entry.changes || "enabled" in entry.changes ? name : []
    );
  for (const { key, path } of lists) {
    const [{ readPointList }, { REGISTER_LIST }] = await Promise.all([
      import("../../core/input/lists/point_list.ts"),
      import("./lists/format.ts"),
    ]);
    const { points, notes, warnings } = await readPointList(
      key,
      path,
      REGISTER_LIST,
      { ...settings, typedElsewhere },
      watched,
    );
    gathered.notes.push(...notes);
    gathered.warnings.push(...warnings);
    if (points[0]?.isListByUnit ?? true) gathered.onlyForUnitId = settings.unitId;
    for (const point of points) listed.set(point.name, point);
  }
  if (hasFault) return gathered;
  applyOwnPoints(listed, own, watched, gathered.warnings);
  if (hasFault) return gathered;
  const enabled = [...listed.values()].filter(({ typed }) => typed.enabled !== false);
  const points = resolvePoints(enabled, settings);
  gathered.warnings.push(...addressDoubts(points, settings));
  return { ...gathered, points };
}
