// What the train-bus commands print and write.

import { basename, dirname, extname, join } from "node:path";
import { messageOf, UserError } from "../../../core/base/errors.ts";
import { escapeControls, quote } from "../../../core/base/text.ts";
import { formatAdvice } from "../../../core/input/advice.ts";
import { UsageError } from "../../../core/input/command.ts";
import { type Findings, formatFinding } from "../project/findings.ts";
import type { Sheet } from "../project/sheet.ts";

export type Files = Map<string, string | Uint8Array>;

export function print(lines: readonly string[]): void {
  if (lines.length > 0) console.log(lines.map(escapeControls).join("\n"));
}

/** Prints them all, and fails the command if one is an error. */
export function reportFindings(path: string, findings: Findings): void {
  print(findings.inFileOrder().map(formatFinding));
  failOnErrors(path, findings);
}

export function failOnErrors(path: string, findings: Findings): void {
  if (findings.errorCount > 0) throw new UserError(escapeControls(`${path}: ${findings.summary()}.`));
}

export function formOf(target: string): "yaml" | "xml" | "csv" {
  const extension = target.endsWith("/") ? "" : extname(target).toLowerCase();
  if (extension === "") return "csv";
  if (extension === ".xml") return "xml";
  if (extension === ".yaml" || extension === ".yml") return "yaml";
  throw new UsageError(
    `${quote(target)} must end in .yaml or .xml, or be a folder: with no extension, or ending in /.`,
  );
}

/** The files that hold tidy sheets, in the form that the target's name asks for. */
export async function projectFiles(sheets: readonly Sheet[], target: string): Promise<Files> {
  const form = formOf(target);
  if (form === "yaml") {
    return new Map([[target, (await import("../formats/yaml.ts")).writeYamlProject(sheets)]]);
  }
  if (form === "xml") {
    const { writeAccessXml } = await import("../formats/access_xml.ts");
    const schemaPath = target.replace(/xml$/i, "xsd");
    const { xml, xsd } = writeAccessXml(sheets, basename(schemaPath));
    return new Map([[target, xml], [schemaPath, xsd]]);
  }
  const { csvFileName, writeCsvSheet } = await import("../formats/csv.ts");
  return new Map(sheets.map((sheet) => [join(target, csvFileName(sheet.name)), writeCsvSheet(sheet)]));
}

/** Writes nothing if one of them exists and may not be replaced. No file is ever seen half written. */
export async function writeFiles(files: Files, mayReplace: boolean): Promise<void> {
  const failure = (path: string, cause: string, fix: string): UserError =>
    new UserError(escapeControls(`${path}: ${formatAdvice({ cause, fix })}`));
  for (const path of files.keys()) {
    const existing = await Deno.lstat(path).catch(() => undefined);
    if (existing && !existing.isFile) throw failure(path, "it exists, and is not a plain file", "choose another name");
    if (existing && !mayReplace) throw failure(path, "it exists", "choose another name, or add --force to replace it");
  }
  for (const [path, content] of files) {
    const draft = join(dirname(path), `.sluice-${crypto.randomUUID()}`);
    try {
      await Deno.mkdir(dirname(path), { recursive: true });
      using file = await Deno.open(draft, { write: true, createNew: true });
      await Deno.writeFile(draft, typeof content === "string" ? new TextEncoder().encode(content) : content);
      await file.sync();
      await Deno.rename(draft, path);
    } catch (error) {
      await Deno.remove(draft).catch(() => {});
      throw failure(path, `it cannot be written (${messageOf(error)})`, "check the folder's permissions and space");
    }
  }
}
