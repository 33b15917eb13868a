// A device's points from all their sources: its profile, its list and its own entries.

import { quote, suggest } from "../../core/base/text.ts";
import type { LoadContext } from "../../core/input/load_context.ts";
import { applyOwnPoints } from "./own_points.ts";
import type { ListedPoint } from "./point_schema.ts";
import type { Meter } from "./profiles/meters.ts";
import type { TypedDevice } from "./schema.ts";
import { type ModbusSettings, resolvePoints } from "./settings.ts";

const MAX_GROUPS = 16;

/** Devices that differ only in where they are share one set of points, which is read once. */
export async function loadDevice(typed: TypedDevice, context: LoadContext): Promise<ModbusSettings | undefined> {
  if (typeof typed.points === "object") return await loadAlone(typed, context);
  const key = `modbus ${JSON.stringify({ ...typed, host: undefined, port: undefined, unitId: undefined })}`;
  const twin = context.shared?.get(key) as { settings: ModbusSettings; files: string[] } | undefined;
  if (twin !== undefined) {
    // They count as this device's files too.
    twin.files.forEach(context.resolvePath);
    const { points, maxRegisters, notes, warnings, discovery } = twin.settings;
    return { ...typed, points, maxRegisters, notes, warnings, discovery };
  }
  const files: string[] = [];
  const resolvePath = (path: string): string => (files.push(path), context.resolvePath(path));
  const settings = await loadAlone(typed, { ...context, resolvePath });
  if (settings && !settings.isListByUnit) context.shared?.set(key, { settings, files });
  return settings;
}

async function loadAlone(typed: TypedDevice, context: LoadContext): Promise<ModbusSettings | undefined> {
  let hasFault = false;
  const watched: LoadContext = {
    resolvePath: context.resolvePath,
    report: (...fault) => (hasFault = true, context.report(...fault)),
    reportInFile: (problem) => (hasFault = true, context.reportInFile(problem)),
  };
  const remarks = { notes: [] as string[], warnings: [] as string[], isListByUnit: false };
  const { notes, warnings } = remarks;
  const listed = new Map<string, ListedPoint>();
  const builtIn = await builtInProfile(typed.profile, watched);
  const meter = builtIn?.meter;
  for (const point of builtIn?.points ?? []) listed.set(point.name, point);
  if (meter?.note) notes.push(meter.note);
  for (const key of builtIn ? ["points"] as const : ["profile", "points"] as const) {
    const file = typed[key];
    if (typeof file !== "string") continue;
    const [{ readPointList }, { REGISTER_LIST }] = await Promise.all([
      import("../../core/input/lists/point_list.ts"),
      import("./lists/format.ts"),
    ]);
    const list = await readPointList(key, file, REGISTER_LIST, typed, watched);
    notes.push(...list.notes);
    warnings.push(...list.warnings);
    remarks.isListByUnit ||= list.points.some(({ isListByUnit }) => isListByUnit);
    for (const point of list.points) listed.set(point.name, point);
  }
  if (hasFault) return undefined;
  const own = typeof typed.points === "object" ? typed.points : {};
  const discovery = builtIn && !meter ? (await import("./sunspec/load.ts")).loadSunSpec(own, watched) : undefined;
  const placed = Object.entries(own).filter(([name]) => discovery?.amendments[name] === undefined);
  applyOwnPoints(listed, Object.fromEntries(placed), watched, warnings);
  if (hasFault) return undefined;
  const points = resolvePoints([...listed.values()].filter(({ typed }) => typed.enabled !== false), typed);
  if (typed.broadcast && Object.values(points).some(({ writable, factor }) => !writable || factor)) {
    const fix = "write the device's own id, from 1, or give it only writable points with fixed scales";
    watched.report(["unitId"], "0 is the broadcast address, which no device answers", fix);
  }
  const maxRegisters = Math.min(typed.maxRegisters, meter?.maxRegisters ?? Infinity);
  const settings = { ...typed, maxRegisters, points, ...remarks, discovery };
  const polled = settings.broadcast ? [] : Object.values(points).filter(({ readable }) => readable !== false);
  if (new Set(polled.map(({ everyMs = settings.everyMs }) => everyMs)).size > MAX_GROUPS) {
    watched.report(
      ["points"],
      `they have more than ${MAX_GROUPS} different periods`,
      "give more of them the same everyMs",
    );
  }
  return hasFault ? undefined : settings;
}

/** A file of the same name comes first, as it did before there were any. With no `meter`, it is SunSpec. */
async function builtInProfile(
  profile: string | undefined,
  context: LoadContext,
): Promise<{ meter?: Meter; points: ListedPoint[] } | undefined> {
  if (profile === undefined || /[./]/.test(profile)) return undefined;
  if ((await Deno.stat(context.resolvePath(profile)).catch(() => undefined))?.isFile) return undefined;
  const { builtInNamed, meterPoints, PROFILE_NAMES } = await import("./profiles/built_in.ts");
  const name = builtInNamed(profile);
  if (name === undefined) {
    context.report(
      ["profile"],
      `there is no file or built-in profile ${quote(profile)}`,
      suggest(profile, PROFILE_NAMES),
    );
  }
  const meter: Meter | undefined = (await import("./profiles/meters.ts")).METERS[name ?? ""];
  return { meter, points: meter ? meterPoints(meter, (_key, ...fault) => context.report(["profile"], ...fault)) : [] };
}
