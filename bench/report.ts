// What a benchmark has found: printed as it comes, and kept for bench/main.ts, which saves it as JSON and draws it.

import { cpus } from "node:os";

type Cell = string | number;

export interface Chart {
  title: string;
  /** The first whose label starts with "Sluice" stands out. */
  bars: [label: string, value: number][];
  target?: number;
}

export interface Findings {
  tables: Record<string, Cell>[][];
  targets: { target: string; isMet: boolean }[];
  charts: Chart[];
}

export const MACHINE: string = `${
  cpus()[0].model
}, ${cpus().length} cores; Linux ${Deno.osRelease()}; Deno ${Deno.version.deno}`;

const findings: Findings = { tables: [], targets: [], charts: [] };
const path = Deno.env.get("FINDINGS_FILE");
if (path) addEventListener("unload", () => Deno.writeTextFileSync(path, JSON.stringify(findings)));

export function printTable(header: string[], rows: Cell[][]): void {
  for (const cells of [header, header.map(() => "---"), ...rows]) console.log(`| ${cells.join(" | ")} |`);
  console.log();
  const typed = (cell: Cell): Cell => /^-?[\d.]+$/.test(`${cell}`) ? Number(cell) : cell;
  findings.tables.push(rows.map((row) => Object.fromEntries(row.map((cell, column) => [header[column], typed(cell)]))));
}

/** A missed target makes the benchmark exit with 1. */
export function judge(target: string, isMet: boolean): void {
  console.log(`Target, ${target}: ${isMet ? "met" : "MISSED"}.`);
  findings.targets.push({ target, isMet });
  if (!isMet) Deno.exitCode = 1;
}

/** The ratio is NaN if what it compares with has not been run. */
export function judgeRatio(what: string, ratio: number, most: number): void {
  if (Number.isNaN(ratio)) return console.log(`Target, ${what} at most ${most} x: NOT MEASURED.`);
  judge(`${what} at most ${most} x, found ${ratio.toFixed(2)} x`, ratio <= most);
}

export function chart(title: string, bars: Chart["bars"], target?: number): void {
  findings.charts.push({ title, bars, target });
}
