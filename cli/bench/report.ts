// Runs measurements in turn, and prints them as a table or as JSON.

import { alignColumns } from "../../core/base/align_columns.ts";
import { UserError } from "../../core/base/errors.ts";
import { counted, escapeControls } from "../../core/base/text.ts";
import { stopSignal } from "../../core/input/command.ts";
import { describeMachine, type Machine } from "./machine.ts";
import type { Latency } from "./statistics.ts";

export type ReportRow = [label: string, value: string];

export interface Result {
  title: string;
  /** For programs. Names carry the units. */
  figures: object;
  /** The same for people. */
  rows: ReportRow[];
  /** What a reader must know in order not to misread the figures. */
  notes: string[];
  /** Any of these makes the status 1. */
  faults: string[];
}

/** It throws the signal's reason soon after that aborts, having cleaned up. */
export type Measurement = (signal: AbortSignal) => Promise<Result>;

/** The keys of `measurements` are those of the JSON. */
export async function report(measurements: Record<string, Measurement>, asJson: boolean): Promise<void> {
  const interruption = new AbortController();
  stopSignal().then((name) => interruption.abort(new UserError(`Stopped by ${name} before the end.`)));
  const machine = describeMachine();
  const json: Record<string, object> = { machine };
  const allFaults: string[] = [];
  if (!asJson) printLines(showMachine(machine));
  for (const [key, measure] of Object.entries(measurements)) {
    const { title, figures, rows, notes, faults } = await measure(interruption.signal).finally(() =>
      interruption.signal.throwIfAborted()
    );
    json[key] = { ...figures, notes, faults };
    allFaults.push(...faults);
    if (!asJson) printLines(["", title, ...[...alignColumns(rows), ...notes].map((line) => `  ${line}`)]);
  }
  if (asJson) console.log(JSON.stringify(json, roundFractions, 2));
  if (allFaults.length > 0) throw new UserError(allFaults.map(escapeControls).join("\n"));
}

/** Three significant digits, but a whole number keeps all of its own. */
export function showNumber(value: number): string {
  return Math.abs(value) >= 100 ? value.toFixed(0) : `${Number(value.toPrecision(3))}`;
}

export function showLatency({ samples, p50Ms, p99Ms, p999Ms, maxMs }: Latency): string {
  const shown = Object.entries({ p50: p50Ms, p99: p99Ms, "p99.9": p999Ms, max: maxMs })
    .flatMap(([name, timeMs]) => timeMs === null ? [] : `${name} ${showNumber(timeMs)} ms`);
  return samples === 0 ? "no samples" : `${shown.join(", ")} (${counted(samples, "sample")})`;
}

function showMachine(machine: Machine): string[] {
  const { processor, board, architecture, cores, memoryMb, kernel, version, virtualization } = machine;
  return [
    `Sluice ${version} for ${architecture}, on Linux ${kernel}`,
    [board, processor, counted(cores, "core"), `${memoryMb} MB`].filter(Boolean).join(", "),
    ...virtualization ? [virtualization.warning] : [],
  ];
}

function printLines(lines: string[]): void {
  console.log(lines.map(escapeControls).join("\n"));
}

function roundFractions(_key: string, value: unknown): unknown {
  return typeof value === "number" && !Number.isInteger(value) ? Number(value.toPrecision(6)) : value;
}
