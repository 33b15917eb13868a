import { UserError } from "../../../core/base/errors.ts";
import type { Log } from "../../../core/base/log.ts";
import { counted, escapeControls } from "../../../core/base/text.ts";
import { formatAdvice } from "../../../core/input/advice.ts";
import { type Command, parseArguments, UsageError } from "../../../core/input/command.ts";
import { FormatError, type Sheet, SheetBuilder, tidySheets } from "../project/sheet.ts";
import { periodMsOf, type Polled, stateOf, Survey } from "../protocol/survey.ts";
import { streamRecording } from "../recording_file.ts";
import { formOf, print, projectFiles, writeFiles } from "./output.ts";
import { listenToTap, TAP_OPTIONS } from "./tap.ts";

const MAX_POLL_PERIOD = 1024;

export const survey: Command = async (args, log: Log) => {
  const { operands, options, flags } = parseArguments(args, {
    extraOperands: 2,
    options: TAP_OPTIONS,
    flags: ["force"],
  });
  const isLive = Object.keys(options).length > 0;
  const [recording, target, surplus] = isLive ? [undefined, ...operands] : operands;
  if (isLive ? surplus !== undefined : recording === undefined) {
    throw new UsageError("Give one RECORDING, --host or --port.");
  }
  if (target !== undefined) formOf(target);
  const found = new Survey();
  if (recording !== undefined) await readRecording(recording, found);
  else await listenToTap(options, (octets) => found.add(performance.now(), octets), log);
  print(report(found));
  if (found.ports.size === 0) throw new UserError("No process data was polled. Check the tap and its speed.");
  if (target === undefined) return;
  await writeFiles(await projectFiles(tidySheets(starterProject(found)), target), flags.has("force"));
  print([`Wrote ${target}. Each port is an array of words there, until you describe its variables.`]);
};

async function readRecording(path: string, found: Survey): Promise<void> {
  try {
    for await (const telegrams of streamRecording(path)) {
      for (const { afterMs, hex } of telegrams) found.add(afterMs, Uint8Array.fromHex(hex));
    }
  } catch (error) {
    if (!(error instanceof FormatError)) throw error;
    throw new UserError(
      escapeControls(`${path}${error.line ? `:${error.line}` : ""}: ${formatAdvice(error)}`),
    );
  }
}

function report({ ports, devices, mixedSizes, counts }: Survey): string[] {
  const row = (cells: (string | number)[], note: string): string =>
    `${cells.map((cell) => `${cell}`.padStart(10)).join("")}  ${note}`.trimEnd();
  const portRows = inOrder(ports).map((port) => {
    const { address, sizeBytes, polls, answers } = port;
    const notes = [stateOf(port), ...mixedSizes.has(address) ? ["polled with several sizes"] : []];
    return row([address, sizeBytes, periodMsOf(port)?.toFixed(1) ?? "?", polls, answers], notes.join(", "));
  });
  const byState = Map.groupBy(inOrder(devices), stateOf);
  const headings = { answers: "answer", "fell silent": "fell silent", silent: "never answered" } as const;
  return [
    `${counted(counts.telegrams, "telegram")}, ${counts.damaged} damaged, on ${counted(ports.size, "port")}.`,
    ...portRows.length > 0 ? [row(["Port", "Bytes", "Every, ms", "Polls", "Answers"], "State"), ...portRows] : [],
    ...[...byState].map(([state, all]) => `Device addresses that ${headings[state]}: ${rangesOf(all)}`),
  ];
}

function starterProject({ ports, devices }: Survey): Sheet[] {
  const [store, variables, known] = ["TrafficStore", "Variables", "MvbDevices"].map((name) =>
    new SheetBuilder(name, "")
  );
  for (const port of inOrder(ports)) {
    const { address: Port, sizeBytes: DsSize, answers } = port;
    const [Name, periodMs] = [`Port${Port}`, periodMsOf(port)];
    const PollPeriod = periodMs && Math.min(2 ** Math.max(0, Math.round(Math.log2(periodMs))), MAX_POLL_PERIOD);
    const silent = answers === 0 && { Hide: "true", Description: "Nobody answered" };
    store.addRow({ Name, TsName: "MVB", Port, DsSize, Direction: "SINK", PollPeriod, ...silent });
    const ArraySize = DsSize > 2 ? DsSize / 2 : undefined;
    if (!silent) variables.addRow({ Name: `port${Port}`, Type: "U16", ArraySize, DataSet: Name, DataAddress: 0 });
  }
  for (const { address, answers } of inOrder(devices)) {
    if (answers > 0) known.addRow({ Name: `Device${address}`, Address: address });
  }
  return [store, variables, known];
}

function inOrder(all: Map<number, Polled>): Polled[] {
  return [...all.values()].sort((a, b) => a.address - b.address);
}

/** Such as: 1, 4-9. A bus administrator scans thousands of addresses that nobody has. */
function rangesOf(sorted: Polled[]): string {
  const runs: number[][] = [];
  for (const { address } of sorted) {
    if (runs.at(-1)?.at(-1) === address - 1) runs.at(-1)![1] = address;
    else runs.push([address]);
  }
  return runs.map((run) => run.join("-")).join(", ");
}
