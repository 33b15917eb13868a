// Completes a device's entry with the project and the recording that it names.

import { workerUrl } from "../../core/base/remote_calls.ts";
import { quote, suggest } from "../../core/base/text.ts";
import { ERROR_SUFFIX, nameObjection } from "../../core/input/fields.ts";
import { type FileLoader, loadFiles, reportFaults } from "../../core/input/file_load.ts";
import type { LoadContext } from "../../core/input/load_context.ts";
import { type Dataset, foldName, isSinglePoint, type Project, type Variable } from "./model.ts";
import { ProjectNames, type Report } from "./names.ts";
import { describePlace } from "./project/findings.ts";
import { FormatError } from "./project/sheet.ts";
import { loadProject } from "./project_files.ts";
import { streamRecording } from "./recording_file.ts";
import { type Composition, targetsOf } from "./runtime/pdm.ts";
import { pointNamesOf } from "./runtime/sampler.ts";
import type { MvbEntry, TrdpEntry } from "./schema.ts";

const MAX_POINTS = 100_000;
// A start must not wait for hours of traffic to be read. A later fault shows in the status.
const CHECKED_TELEGRAMS = 200_000;

type Resolved<Stream> = Omit<Stream, "dataset"> & { dataset: Dataset };
export type TrdpInput = Resolved<NonNullable<TrdpEntry["receive"]>[number]>;
export type TrdpOutput = Resolved<TrdpEntry["send"][number]>;
export type TrdpSettings = Omit<TrdpEntry, "receive" | "send"> & { inputs: TrdpInput[]; outputs: TrdpOutput[] };

export interface MvbSettings {
  entry: MvbEntry;
  project: Project;
  warningCount: number;
  /** Those that become points. SDF variables are there as their entries. */
  variables: Variable[];
  composition: Composition;
  trdp?: TrdpSettings;
  recordingPath?: string;
}

/** The keys of an entry that name files, or things in them. */
type FileKeys = Pick<MvbEntry, "project" | "recording" | "variables" | "wtb" | "trdp">;
type ResolvedKeys = Omit<MvbSettings, "entry">;

const PROJECT_LOADER: FileLoader<FileKeys, ResolvedKeys | undefined> = {
  load: resolveEntry,
  pathsOf: ({ project, recording }) => recording ? [project, recording.path] : [project],
  workerUrl: workerUrl("project_worker", import.meta.url),
};

export async function loadSettings(entry: MvbEntry, context: LoadContext): Promise<MvbSettings | undefined> {
  const { project, recording, variables, wtb, trdp } = entry;
  const loaded = await loadFiles(PROJECT_LOADER, { project, recording, variables, wtb, trdp }, context);
  if (loaded !== undefined) reportFaults(loaded, context);
  return loaded?.result && { ...loaded.result, entry };
}

export async function resolveEntry(entry: FileKeys, context: LoadContext): Promise<ResolvedKeys | undefined> {
  const { project, findings } = await loadProject(context.resolvePath(entry.project));
  for (const finding of findings.all.filter(({ severity }) => severity === "error")) {
    const { file, line = 1, advice, table } = finding;
    context.reportInFile({ file, line, column: 1, path: table ? [describePlace(finding)] : [], ...advice });
  }
  const recordingPath = entry.recording && context.resolvePath(entry.recording.path);
  if (recordingPath !== undefined) await checkRecording(recordingPath, context);
  if (project === undefined || findings.errorCount > 0) return undefined;
  // The rows are most of a project's memory, and a running device needs none of them.
  const { rows: _, ...running } = project;
  const names = new ProjectNames(project);
  const received = [...new Set(entry.trdp?.receive?.flatMap(({ node }) => node ?? []))];
  const nodes = entry.wtb.nodes ?? received.map((address) => ({ address }));
  const composition = names.composition({ ...entry.wtb, nodes }, ["wtb"], context.report);
  return {
    project: running,
    warningCount: findings.all.length,
    variables: selectVariables(project, entry.variables, context.report),
    composition,
    trdp: entry.trdp && resolveTrdp(entry.trdp, names, context.report),
    recordingPath,
  };
}

async function checkRecording(file: string, context: LoadContext): Promise<void> {
  try {
    let checked = 0;
    for await (const { length } of streamRecording(file)) {
      checked += length;
      if (checked >= CHECKED_TELEGRAMS) return;
    }
  } catch (error) {
    if (!(error instanceof FormatError)) throw error;
    const { cause, fix, line } = error;
    if (line === undefined) context.report(["recording", "path"], `${file}: ${cause}`, fix);
    else context.reportInFile({ file, line, column: 1, path: [], cause, fix });
  }
}

function selectVariables(project: Project, patterns: string[] | undefined, report: Report): Variable[] {
  const results = new Set(project.statements.map(({ result }) => result));
  const imported = new Set(
    project.statements.flatMap((statement) => "argument" in statement ? statement.argument : []),
  );
  // A WTB variable that is only imported describes other nodes' frames, and has no value in this node's own.
  const available = project.variables.filter((variable) =>
    !variable.dataset.isPhantom &&
    (variable.dataset.store !== "WTB" || results.has(variable) || !imported.has(variable))
  );
  const variables = (patterns === undefined ? available : matching(available, patterns, report)).flatMap(targetsOf);
  if (variables.reduce((sum, each) => sum + (isSinglePoint(each) ? 1 : each.arraySize ?? 1), 0) > MAX_POINTS) {
    report(["project"], `it makes more than ${MAX_POINTS} points`, 'choose fewer with "variables:"');
    return [];
  }
  const fix = 'rename the variable, or leave it out with "variables:"';
  const names = new Set<string>();
  for (const variable of variables) {
    const objection = nameObjection(variable.name.replace(/\[\d+\]$/, ""));
    if (objection) {
      report(["project"], `the variable ${objection.cause} of a point, which has no / + # or leading $`, fix);
    }
    for (const name of pointNamesOf(variable)) {
      if (names.has(name)) report(["project"], `two variables make the point ${quote(name)}`, fix);
      names.add(name);
    }
  }
  for (const name of names.values().filter((name) => names.has(name + ERROR_SUFFIX))) {
    report(["project"], `${quote(name + ERROR_SUFFIX)} is the metric that says why ${quote(name)} is bad`, fix);
  }
  return variables;
}

/** A pattern is the name of a variable or of a dataset, or the start of such names and a star. */
function matching(variables: Variable[], patterns: string[], report: Report): Variable[] {
  const wanted = new Set(patterns.map(foldName));
  const matched = new Set<string>();
  const selected = variables.filter(({ name, dataset }) => {
    const hits = [name, dataset.name].map(foldName)
      .flatMap((whole) => [whole, ...Array.from({ length: whole.length + 1 }, (_, end) => `${whole.slice(0, end)}*`)])
      .filter((pattern) => wanted.has(pattern));
    for (const hit of hits) matched.add(hit);
    return hits.length > 0;
  });
  const unmatched = patterns.filter((pattern) => !matched.has(foldName(pattern)));
  for (const pattern of unmatched.slice(0, 20)) {
    report(["variables"], `no point matches ${quote(pattern)}`, suggest(pattern, variables.map(({ name }) => name)));
  }
  return selected;
}

function resolveTrdp({ receive, send, ...socket }: TrdpEntry, names: ProjectNames, report: Report): TrdpSettings {
  const taken = new Set<string>();
  const inputs = receive?.flatMap((input, index): TrdpInput[] => {
    const keys = ["trdp", "receive", index];
    const dataset = names.dataset(input, keys, report);
    if (dataset?.store === "WTB" && input.node === undefined) {
      report([...keys, "dataset"], "every WTB node has a frame of its own", 'add "node:" with its address');
    } else if (dataset && dataset.store !== "WTB" && dataset.direction !== "SINK") {
      report([...keys, "dataset"], "this device writes it, so it cannot receive it", "make its Direction SINK");
    }
    const stream = `${input.comId} ${input.from}`;
    if (taken.has(stream)) report([...keys, "comId"], "it is received twice", 'change it, or add "from:" to each');
    taken.add(stream);
    return dataset ? [{ ...input, dataset }] : [];
  }) ?? names.project.datasets.flatMap((dataset) =>
    dataset.store === "MVB" && dataset.direction === "SINK" && !dataset.isPhantom
      ? { dataset, comId: dataset.port! }
      : []
  );
  const outputs = send.flatMap((output, index): TrdpOutput[] => {
    const dataset = names.dataset(output, ["trdp", "send", index], report);
    if (dataset?.direction === "SINK") {
      const cause = "it is a SINK, and sending it on would make old data look fresh";
      report(["trdp", "send", index, "dataset"], cause, "copy its variables to a SOURCE dataset in PdmProgram");
    }
    return dataset ? [{ ...output, dataset }] : [];
  });
  return { ...socket, inputs, outputs };
}
