// Reads a project from disk, in whichever form it has. The reader of a form is loaded only when it is met.

import { join } from "node:path";
import { readAtMost } from "../../core/base/bounded_read.ts";
import { messageOf } from "../../core/base/errors.ts";
import { decodeText, EncodingError, encodingOf } from "../../core/base/text.ts";
import { checkProject } from "./check.ts";
import { isDatabase, readDatabase } from "./formats/database.ts";
import type { TrdpSection } from "./formats/trdp_xml.ts";
import type { TabledProject } from "./model.ts";
import { Findings } from "./project/findings.ts";
import { FormatError, MAX_TABLES, type Sheet } from "./project/sheet.ts";
import { TABLE_NAMES, tableNamed } from "./project/tables.ts";

const MAX_PROJECT_BYTES = 32 * 1024 * 1024;
const MAX_PROLOGUE_BYTES = 65_536;

/** There is no project if a file could not be read, since every rule would then blame the wrong thing. */
export async function loadProject(
  path: string,
  options?: { asBusAdmin: boolean },
): Promise<{ project?: TabledProject; findings: Findings }> {
  const findings = new Findings();
  const sheets = await readSheets(path, findings);
  return { project: findings.errorCount === 0 ? checkProject(sheets, findings, options) : undefined, findings };
}

/** `onTrdp` is told what a device description says about the way in which its datasets arrive. */
export async function readSheets(
  path: string,
  findings: Findings,
  onTrdp?: (trdp: TrdpSection) => void,
): Promise<Sheet[]> {
  return await reportingFaults(path, findings, async () => {
    const isFolder = await Deno.stat(path).then(({ isDirectory }) => isDirectory, () => false);
    const sheets = await (isFolder ? readFolder(path, findings) : readOneFile(path, findings, onTrdp));
    if (sheets.length > MAX_TABLES) throw new FormatError(`it has more than ${MAX_TABLES} tables`, "remove some");
    if (findings.errorCount > 0 || sheets.some(({ name }) => tableNamed(name))) return sheets;
    const fix = `give a YAML file or a folder of CSV files, with tables named ${TABLE_NAMES.join(", ")}`;
    throw new FormatError("it has none of a project's tables", fix);
  });
}

/** Throws a FormatError. */
async function readBounded(file: string, maxBytes: number): Promise<Uint8Array> {
  const bytes = await Deno.open(file).then(({ readable }) => readAtMost(readable, maxBytes)).catch((error) => {
    const cause = error instanceof Deno.errors.NotFound ? "there is no such file" : messageOf(error);
    throw new FormatError(cause, "check the path, and that it may be read");
  });
  if (bytes === undefined) throw new FormatError(`it is over the limit of ${maxBytes} bytes`, "make it smaller");
  return bytes;
}

/** Throws a FormatError. */
function textOf(bytes: Uint8Array): string {
  try {
    return decodeText(bytes);
  } catch (error) {
    throw error instanceof EncodingError ? new FormatError(error.message, "save it as UTF-8", error.line) : error;
  }
}

async function readOneFile(file: string, findings: Findings, onTrdp?: (trdp: TrdpSection) => void): Promise<Sheet[]> {
  if (/\.(csv|xlsx?|ods)$/i.test(file)) {
    throw new FormatError("a spreadsheet is not a project", "give the folder that has a CSV file for each table");
  }
  const bytes = await readBounded(file, MAX_PROJECT_BYTES);
  if (isDatabase(bytes)) return readDatabase(bytes, file);
  if (/\.mvbdb$/i.test(file)) throw new FormatError("it is no built database", 'make one with "sluice mvb build"');
  if (/\.(mdb|accdb)$/i.test(file) || /^Standard (Jet|ACE)/.test(String.fromCharCode(...bytes.subarray(4, 16)))) {
    return (await import("./formats/mdb.ts")).readMdb(bytes, file, findings);
  }
  if (isDeviceDescription(bytes)) {
    const { sheets, trdp } = (await import("./formats/trdp_xml.ts")).readTrdpXml(bytes, file, findings);
    onTrdp?.(trdp);
    return sheets;
  }
  const text = textOf(bytes);
  if (/^\s*<[^<]/.test(text)) return (await import("./formats/access_xml.ts")).readAccessXml(text, file);
  return (await import("./formats/yaml.ts")).readYamlProject(text, file, findings);
}

/** Whether it is XML whose root is `device`, in whatever encoding it declares. */
function isDeviceDescription(bytes: Uint8Array): boolean {
  const start = new TextDecoder(encodingOf(bytes)).decode(bytes.subarray(0, MAX_PROLOGUE_BYTES));
  return /^\s*<(\w+:)?device[\s>/]/.test(start.replace(/<!--[^]*?(-->|$)|<[?!][^<>]*>/g, ""));
}

async function readFolder(folder: string, findings: Findings): Promise<Sheet[]> {
  const { readCsvSheet, tableInFile } = await import("./formats/csv.ts");
  const entries = await Array.fromAsync(Deno.readDir(folder)).catch((error) => {
    throw new FormatError(messageOf(error), "check that the folder may be read");
  });
  const names = entries.filter(({ name, isDirectory }) => !isDirectory && tableInFile(name)).map(({ name }) => name);
  const sheets: Sheet[] = [];
  let bytesLeft = MAX_PROJECT_BYTES;
  // One more than the limit is enough to have it refused.
  for (const name of names.sort().slice(0, MAX_TABLES + 1)) {
    const file = join(folder, name);
    const read = async (): Promise<Sheet[]> => {
      const bytes = await readBounded(file, bytesLeft);
      bytesLeft -= bytes.length;
      return [readCsvSheet(bytes, tableInFile(name)!, file, findings)];
    };
    sheets.push(...await reportingFaults(file, findings, read));
  }
  return sheets;
}

async function reportingFaults(file: string, findings: Findings, read: () => Promise<Sheet[]>): Promise<Sheet[]> {
  try {
    return await read();
  } catch (error) {
    if (!(error instanceof FormatError)) throw error;
    findings.add("unreadable", { file, line: error.line }, undefined, error.cause, error.fix);
    return [];
  }
}
