// The part of an entry's check that reads files. It takes and gives plain data, so that a worker can do it, and so that
// entries which ask for the same can share the result.

import type { LoadContext } from "./load_context.ts";
import { type KeyPath, MAX_PROBLEMS, type Problem } from "./problem.ts";

type Fault = { keys: KeyPath; cause: string; fix: string } | Problem & { file: string };
/** By the path as it was typed. */
type ResolvedPaths = ReadonlyMap<string, string>;
type Load<Job, Result> = (job: Job, context: LoadContext) => Promise<Result>;

export interface FileLoad<Result> {
  result: Result;
  faults: Fault[];
}

export interface FileLoader<Job, Result> {
  load: Load<Job, Result>;
  /** The paths, as typed, that `load` may resolve. */
  pathsOf(job: Job): string[];
  /** A worker whose call `load` is `recordingFaults(load)`. */
  workerUrl: URL;
}

/** Makes a load give its faults back as data. */
export function recordingFaults<Job, Result>(
  load: Load<Job, Result>,
): (job: Job, paths: ResolvedPaths) => Promise<FileLoad<Result>> {
  return async (job, paths) => {
    const faults: Fault[] = [];
    const add = (fault: Fault): void => void (faults.length < MAX_PROBLEMS && faults.push(fault));
    const result = await load(job, {
      resolvePath: (typed) => paths.get(typed)!,
      report: (keys, cause, fix) => add({ keys, cause, fix }),
      reportInFile: add,
    });
    return { result, faults };
  };
}

/**
 * Loads once for all the entries whose `identity` is equal, and in a worker if a gateway is running. The faults are yet to
 * be reported. Resolves to nothing, and has reported why, if the check has no memory left.
 */
export async function loadFiles<Job, Result>(
  { load, pathsOf, workerUrl }: FileLoader<Job, Result>,
  job: Job,
  context: LoadContext,
  identity: unknown = job,
): Promise<FileLoad<Result> | undefined> {
  const paths = new Map(pathsOf(job).map((typed) => [typed, context.resolvePath(typed)]));
  const key = `${workerUrl} ${JSON.stringify(identity, spelledOut)}`;
  const known = context.shared?.get(key) as FileLoad<Result> | undefined;
  if (known !== undefined) return known;
  const loadHere = recordingFaults(load);
  const whileRunning = paths.size > 0 ? context.whileRunning : undefined;
  if (whileRunning?.hasMemoryLeft() === false) {
    const cause = "with the files of the devices above, its own would take more than a quarter of the machine's memory";
    context.report([], cause, "let devices share a list, shorten the lists, or edit the file and restart the gateway");
    return undefined;
  }
  const loaded = whileRunning === undefined
    ? await loadHere(job, paths)
    : await whileRunning.threads.callsOf<{ load: typeof loadHere }>(workerUrl)("load", job, paths);
  // The faults inside a file are listed once. One of them is enough to stop each other entry that names it.
  const faults = loaded.faults.filter((fault, index) => index === 0 || "keys" in fault);
  context.shared?.set(key, { ...loaded, faults });
  return loaded;
}

export function reportFaults({ faults }: FileLoad<unknown>, context: LoadContext): void {
  for (const fault of faults) {
    if ("keys" in fault) context.report(fault.keys, fault.cause, fault.fix);
    else context.reportInFile(fault);
  }
}

/** JSON has no bigint, and would make all maps alike. */
function spelledOut(_key: string, value: unknown): unknown {
  return value instanceof Map ? [...value] : typeof value === "bigint" ? `${value}n` : value;
}
