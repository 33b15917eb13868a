// A device's entry, completed with the files that it names.

import { workerUrl } from "../../core/base/remote_calls.ts";
import { counted, quote, suggest } from "../../core/base/text.ts";
import { formatAdvice } from "../../core/input/advice.ts";
import { MAX_POINTS } from "../../core/input/fields.ts";
import { type FileLoader, loadFiles, reportFaults } from "../../core/input/file_load.ts";
import type { LoadContext } from "../../core/input/load_context.ts";
import type { PointSpec } from "../../core/pipeline/points/point.ts";
import { readDbc } from "./dbc/file.ts";
import { type CanChannel, channelsOf, matching, specOf } from "./points.ts";
import { FMS_MESSAGES } from "./protocol/fms.ts";
import type { CanEntry } from "./schema.ts";
import { recordingFault } from "./sources/recording.ts";

export type CanFileKeys = Pick<CanEntry, "dbc" | "codePage" | "profile" | "signals" | "recording">;

export interface CanFiles {
  channels: readonly CanChannel[];
  /** About the lines of the DBC file that are left out. */
  warnings: string[];
  /** Where the recording is. */
  recordingPath?: string;
}

export interface CanSettings extends CanFiles {
  entry: CanEntry;
  specs: readonly PointSpec[];
}

const LOADER: FileLoader<CanFileKeys, CanFiles | undefined> = {
  load: readFiles,
  pathsOf: ({ dbc, recording }) => [dbc, recording].filter((path) => path !== undefined),
  workerUrl: workerUrl("dbc_worker", import.meta.url),
};

export async function loadSettings(entry: CanEntry, context: LoadContext): Promise<CanSettings | undefined> {
  const { dbc, codePage, profile, signals, recording, address, points = {} } = entry;
  const loaded = await loadFiles(LOADER, { dbc, codePage, profile, signals, recording }, context);
  if (loaded !== undefined) reportFaults(loaded, context);
  const files = loaded?.result;
  if (files === undefined) return undefined;
  if (address !== undefined && !files.channels.some(({ message }) => message.j1939)) {
    return void context.report(["address"], "it chooses a J1939 source, and no message is of J1939", "remove it");
  }
  const rules = new Map(Object.entries(points));
  const channels = files.channels.map((channel) => {
    const ownMax = rules.get(channel.name)?.max;
    return ownMax === undefined ? channel : { ...channel, signal: { ...channel.signal, ownMax } };
  });
  return { ...files, channels, entry, specs: channels.map((channel) => specOf(channel, rules.get(channel.name))) };
}

/** Resolves to nothing once it has reported a fault. */
export async function readFiles(
  { dbc: dbcPath, codePage, profile, signals, recording }: CanFileKeys,
  { resolvePath, report }: Pick<LoadContext, "resolvePath" | "report">,
  maxPoints: number = MAX_POINTS,
): Promise<CanFiles | undefined> {
  const recordingPath = recording && resolvePath(recording);
  const fault = recordingPath && await recordingFault(recordingPath);
  if (fault) report(["recording"], fault.cause, fault.fix!);
  const dbc = dbcPath === undefined ? undefined : await readDbc(resolvePath(dbcPath), codePage);
  if (dbc !== undefined && "cause" in dbc) return void report(["dbc"], dbc.cause, dbc.fix!);

  const all = channelsOf(profile ? FMS_MESSAGES : [], dbc?.messages ?? []);
  const matches = (signals ?? ["*"]).map((pattern) => matching(pattern, all));
  signals?.forEach((pattern, index) => {
    if (matches[index].length > 0) return;
    report(["signals"], `no signal matches ${quote(pattern)}`, suggest(pattern, all.map(({ name }) => name)));
  });
  const chosen = new Set(matches.flat());
  if (chosen.size > maxPoints) {
    const cause = `it has ${chosen.size} signals, and a device can have ${maxPoints}`;
    return void report([signals ? "signals" : "dbc"], cause, 'choose some, as with "signals: [Engine*, BMS_Status.*]"');
  }
  if (fault || matches.some(({ length }) => length === 0)) return undefined;

  const warnings = (dbc?.warnings ?? []).map((warning) => `${dbcPath}:${warning.line}: ${formatAdvice(warning)}`);
  const unlisted = (dbc?.warningCount ?? 0) - warnings.length;
  if (unlisted > 0) warnings.push(`${dbcPath} has ${counted(unlisted, "more such line")}.`);
  return { channels: all.filter((channel) => chosen.has(channel)), warnings, recordingPath };
}
