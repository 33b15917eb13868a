import { counted, escapeControls, quote } from "../../../core/base/text.ts";
import { type Advice, formatAdvice } from "../../../core/input/advice.ts";

const ERROR_RULES = [
  "unreadable",
  "duplicate-table",
  "heading",
  "required",
  "value",
  "single-row",
  "duplicate-key",
  "reference",
  "physical-device",
  "status-word",
  "reply-time",
  "rtp-router",
  "wtb-entry",
  "port",
  "duplicate-port",
  "dataset-size",
  "direction",
  "poll-period",
  "scan-order",
  "macro-period",
  "overload",
  "array-type",
  "dynamic-array",
  "scaling",
  "alignment",
  "variable-overflow",
  "check-address",
  "check-overflow",
  "overlap",
  "marshalling-direction",
  "marshalling-type",
  "bit-cast",
  "default-alignment",
  "default-overflow",
  "sdf-statement",
  "sdf-size",
] as const;

const WARNING_RULES = [
  "code-page",
  "unknown-table",
  "unknown-field",
  "missing-table",
  "id-order",
  "recommended",
  "not-applied",
  "not-polled",
  "high-load",
  "phantom-variable",
  "left-out",
  "row-order",
] as const;

export type Rule = typeof ERROR_RULES[number] | typeof WARNING_RULES[number];
export const RULES: readonly Rule[] = [...ERROR_RULES, ...WARNING_RULES];

export interface Location {
  file: string;
  /** Absent in a file that has no lines. */
  line?: number;
  table?: string;
  /** From 1, not counting the header or blank rows. */
  row?: number;
  /** The row's Name, or its Result. */
  name?: string;
}

export interface Finding extends Location {
  severity: "error" | "warning";
  rule: Rule;
  field?: string;
  advice: Advice;
}

export class Findings {
  readonly all: Finding[] = [];
  errorCount = 0;

  add(rule: Rule, at: Location, field: string | undefined, cause: string, fix: string): void {
    this.addAdvice(rule, at, field, { cause, fix });
  }

  addAdvice(rule: Rule, at: Location, field: string | undefined, advice: Advice): void {
    const isError = (ERROR_RULES as readonly Rule[]).includes(rule);
    if (isError) this.errorCount++;
    this.all.push({ severity: isError ? "error" : "warning", rule, ...at, field, advice });
  }

  inFileOrder(): Finding[] {
    return this.all.toSorted((a, b) => a.file === b.file ? (a.line ?? 0) - (b.line ?? 0) : a.file < b.file ? -1 : 1);
  }

  summary(): string {
    return `${counted(this.errorCount, "error")}, ${counted(this.all.length - this.errorCount, "warning")}`;
  }
}

/** Such as: Variables row 3 "Speed", Type */
export function describePlace({ table, row, name, field }: Finding): string {
  const record = [table, row && `row ${row}`, name && quote(name)].filter(Boolean).join(" ");
  return [record, field].filter(Boolean).join(", ");
}

/** One line, in the form that editors can jump to. */
export function formatFinding(finding: Finding): string {
  const { file, line, severity, advice, rule } = finding;
  const parts = [line === undefined ? file : `${file}:${line}`, severity, describePlace(finding), formatAdvice(advice)];
  return escapeControls(`${parts.filter(Boolean).join(": ")} [${rule}]`);
}
