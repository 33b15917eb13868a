// Completes a device's entry with its points.

import { memoized } from "../../core/base/memo.ts";
import { workerUrl } from "../../core/base/remote_calls.ts";
import { quote, suggest } from "../../core/base/text.ts";
import { type FileLoad, type FileLoader, loadFiles, reportFaults } from "../../core/input/file_load.ts";
import type { LoadContext } from "../../core/input/load_context.ts";
import { type GatheredPoints, gatherPoints, type PointSources } from "./gather_points.ts";
import type { TypedDevice } from "./schema.ts";
import type { ModbusSettings } from "./settings.ts";

const MAX_GROUPS = 16;

export const LIST_LOADER: FileLoader<PointSources, GatheredPoints> = {
  load: gatherPoints,
  pathsOf: ({ lists }) => lists.map(({ path }) => path),
  workerUrl: workerUrl("list_worker", import.meta.url),
};

/** The periods of the points that are read, with undefined for the device's own. */
const periodsOf = memoized((points: ModbusSettings["points"]) => [
  ...new Set(Object.values(points).filter(({ readable }) => readable !== false).map(({ everyMs }) => everyMs)),
]);

let pointMaps = 0;
/** The schema gives equal entries one object, so they get one number. */
const serialNumberOf = memoized((_points: object) => ++pointMaps);

export async function loadDevice(typed: TypedDevice, context: LoadContext): Promise<ModbusSettings | undefined> {
  let hasFault = false;
  const watched: LoadContext = { ...context, report: (...fault) => (hasFault = true, context.report(...fault)) };
  const builtIn = await builtInProfile(typed.profile, watched);
  const own = typeof typed.points === "object" ? typed.points : {};
  const discovery = builtIn?.isSunSpec ? (await import("./sunspec/load.ts")).loadSunSpec(own, watched) : undefined;
  const { columns, values, sheet, codePage, halves, table, addressing, registerBytes, unitId, order, maxRegisters } =
    typed;
  const loaded = await loadPoints(
    {
      meter: builtIn?.meter,
      lists: (builtIn ? ["points"] as const : ["profile", "points"] as const).flatMap((key) => {
        const path = typed[key];
        return typeof path === "string" ? { key, path } : [];
      }),
      own: hasFault ? {} : Object.fromEntries(Object.entries(own).filter(([name]) => !discovery?.amendments[name])),
      settings: {
        columns,
        values,
        sheet,
        codePage,
        halves,
        table,
        addressing,
        registerBytes,
        unitId,
        order,
        maxRegisters,
      },
    },
    Object.keys(own).length === 0 || hasFault ? 0 : serialNumberOf(own),
    context,
  );
  if (loaded === undefined) return undefined;
  reportFaults(loaded, context);
  const { points, onlyForUnitId: _, ...gathered } = loaded.result;
  if (hasFault || points === undefined) return undefined;
  const settings = { ...typed, ...gathered, points, discovery };
  checkPolling(settings, watched);
  return hasFault || loaded.faults.length > 0 ? undefined : settings;
}

/** Devices with the same sources share one set of points, which is read once. `ownNumber` stands for `sources.own`. */
async function loadPoints(
  sources: PointSources,
  ownNumber: number,
  context: LoadContext,
): Promise<FileLoad<GatheredPoints> | undefined> {
  const { unitId, ...forAnyUnit } = sources.settings;
  // With a list, comparing the entries themselves is worth its time: it may spare reading that list again.
  const own = sources.lists.length > 0 ? sources.own : ownNumber;
  const first = await loadFiles(LIST_LOADER, sources, context, { ...sources, own, settings: forAnyUnit });
  return (first?.result.onlyForUnitId ?? unitId) === unitId ? first : await loadFiles(LIST_LOADER, sources, context);
}

function checkPolling({ points, broadcast, everyMs }: ModbusSettings, { report }: LoadContext): void {
  if (broadcast && Object.values(points).some(({ writable, factor }) => !writable || factor)) {
    const fix = "write the device's own id, from 1, or give it only writable points with fixed scales";
    report(["unitId"], "0 is the broadcast address, which no device answers", fix);
  }
  if (!broadcast && new Set(periodsOf(points).map((periodMs) => periodMs ?? everyMs)).size > MAX_GROUPS) {
    report(["points"], `they have more than ${MAX_GROUPS} different periods`, "give more of them the same everyMs");
  }
}

/** A file of the same name comes first, as it did before there were any built-in profiles. */
async function builtInProfile(
  profile: string | undefined,
  context: LoadContext,
): Promise<{ meter?: string; isSunSpec?: boolean } | undefined> {
  if (profile === undefined || /[./]/.test(profile)) return undefined;
  if ((await Deno.stat(context.resolvePath(profile)).catch(() => undefined))?.isFile) return undefined;
  const { builtInNamed, PROFILE_NAMES } = await import("./profiles/built_in.ts");
  const name = builtInNamed(profile);
  if (name === undefined) {
    const cause = `there is no file or built-in profile ${quote(profile)}`;
    context.report(["profile"], cause, suggest(profile, PROFILE_NAMES));
    return {};
  }
  return name in (await import("./profiles/meters.ts")).METERS ? { meter: name } : { isSunSpec: true };
}
