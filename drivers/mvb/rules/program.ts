// The rules of PdmProgram, and of the tables that only it uses.

import { quote } from "../../../core/base/text.ts";
import {
  type Fallback,
  givesLength,
  type PdmOperation,
  type Project,
  sizeBits,
  type Statement,
  type Variable,
} from "../model.ts";
import type { Findings, Location } from "../project/findings.ts";
import { type Row, type Rows, settingsOf, type Values } from "../project/rows.ts";
import { alignmentBits, type Family, familyOf } from "../var_types.ts";
import { claim, NameIndex } from "./name_index.ts";

type Line = Row<"PdmProgram">;

const ARGUMENT_FAMILIES: Record<Family, Family[]> = {
  truth: ["truth"],
  integer: ["truth", "integer"],
  fraction: ["truth", "integer", "fraction"],
  time: ["time"],
};
const BITWISE: Family[] = ["truth", "integer"];
const RESULT_FAMILIES: Record<string, Family[] | undefined> = {
  AND: BITWISE,
  OR: BITWISE,
  XOR: BITWISE,
  SUM: ["integer", "fraction"],
};
const OPERATION_FIELDS = [
  "Argument",
  "FTFimport",
  "BitCastValue",
  "BitCastNot",
  "ChkArgValue",
  "ChkArgTimeout",
] as const;

export function checkProgram(
  rows: Rows,
  variables: Map<Row<"Variables">, Variable>,
  findings: Findings,
): Pick<Project, "statements" | "pdm" | "ftfNames"> {
  const checker = new ProgramChecker(rows, variables, findings);
  const byCode = new Map<number, Location>();
  for (const { at, Code } of rows.PdmFTFCodes) {
    const first = typeof Code === "number" && claim(byCode, Code, at);
    if (first) findings.add("duplicate-key", at, "Code", `row ${first.row} has this code too`, "change one");
  }
  const [DefaultFTF = null] = rows.PdmConfig.map((row) => checker.ftfCodes.follow(row, "DefaultFTF")?.Name);
  // The sort is stable, so equals stay in the order of their IDs.
  const inOrder = rows.PdmProgram.toSorted((a, b) => (a.ExecOrder ?? a.ID!) - (b.ExecOrder ?? b.ID!));
  return {
    statements: inOrder.flatMap((line) => checker.check(line) ?? []),
    pdm: { ...checker.config, DefaultFTF },
    ftfNames: rows.PdmFTFCodes.flatMap(({ Name }) => Name ?? []),
  };
}

class ProgramChecker {
  readonly config: Values<"PdmConfig">;
  readonly ftfCodes: NameIndex<Row<"PdmFTFCodes">>;
  readonly #copies = new Map<Variable, Location>();
  readonly #defaults: NameIndex<Row<"DefaultValues">>;
  readonly #variableRows: NameIndex<Row<"Variables">>;

  constructor(rows: Rows, readonly variables: Map<Row<"Variables">, Variable>, readonly findings: Findings) {
    this.config = settingsOf(rows, "PdmConfig");
    this.ftfCodes = new NameIndex("PdmFTFCodes", rows.PdmFTFCodes, findings);
    this.#defaults = new NameIndex("DefaultValues", rows.DefaultValues, findings);
    this.#variableRows = new NameIndex("Variables", rows.Variables, findings);
  }

  check(line: Line): Statement | undefined {
    const result = this.#variable(line, "Result");
    const ftfRequired = this.ftfCodes.follow(line, "FTFrequired")?.Name ?? null;
    if (result) this.#checkResultDirection(line, result);
    const statement = line.PdmFct === "DEFAULT" ? this.#fallback(line, result) : this.#operation(line, result);
    if (result && statement && "fold" in statement) this.#checkOverwriting(line, result);
    return result && statement && { ...statement, result, ftfRequired };
  }

  #variable(line: Line, field: "Result" | "Argument"): Variable | undefined {
    const variable = this.variables.get(this.#variableRows.follow(line, field)!);
    if (variable?.lengthFrom === undefined && !(field === "Result" && variable && givesLength(variable))) {
      return variable;
    }
    this.findings.add("dynamic-array", line.at, field, "marshalling cannot change a length", "name another variable");
    return undefined;
  }

  #checkOverwriting({ at, PdmFct, MarshMode, FTFrequired, ChkArgValue, ChkArgTimeout }: Line, result: Variable): void {
    // An import may find no node to read, and IGNORE leaves a bad argument out.
    const isConditional = FTFrequired || MarshMode === "IMP" || ChkArgValue === "IGNORE" || ChkArgTimeout === "IGNORE";
    const first = PdmFct === "COPY" && !isConditional && claim(this.#copies, result, at);
    if (!first) return;
    const cause = `it always overwrites what row ${first.row} has copied`;
    this.findings.add("recommended", at, "Result", cause, "remove one, or give them an FTFrequired or IGNORE");
  }

  #checkResultDirection({ at, MarshMode }: Line, { dataset }: Variable): void {
    const report = (cause: string, fix: string): void =>
      this.findings.add("marshalling-direction", at, "Result", cause, fix);
    if (dataset.store === "WTB") {
      if (MarshMode && MarshMode !== "EXP") report("only an export writes to the WTB", "set MarshMode to EXP");
    } else if (MarshMode === "EXP") {
      report("an export writes to the WTB", "name a variable of the WTB dataset, or change MarshMode");
    } else if (dataset.direction === "SINK") {
      report(`${quote(dataset.name)} is a SINK, which another device writes`, "name a variable of a SOURCE dataset");
    }
  }

  #operation(line: Line, result?: Variable): Omit<PdmOperation, "result" | "ftfRequired"> | undefined {
    const { at, MarshMode, PdmFct: fold, BitCastValue: bit = null, BitCastNot: isNegated = false } = line;
    const argument = this.#variable(line, "Argument");
    const ftfImport = this.ftfCodes.follow(line, "FTFimport")?.Name ?? null;
    if (fold === undefined || fold === "DEFAULT") return undefined;
    if (line.Argument === null) this.findings.add("required", at, "Argument", `${fold} needs one`, "name a variable");
    this.#reportIgnored(line, ["OnErrorCheck", "OnErrorValue", "DefValue"], "only a DEFAULT statement uses it");
    if (line.BitCastValue === null) this.#reportIgnored(line, ["BitCastNot"], "there is no BitCastValue to negate");
    if (line.FTFimport && MarshMode && MarshMode !== "IMP") {
      this.findings.add("marshalling-direction", at, "FTFimport", "only an import can use it", "empty it");
    }
    this.#checkSdf(line, result, argument);
    if (argument === undefined) return undefined;
    if (MarshMode && (argument.dataset.store === "WTB") !== (MarshMode === "IMP")) {
      const [cause, fix] = MarshMode === "IMP"
        ? ["an import reads from the WTB", "name a variable of the WTB dataset, or change MarshMode"]
        : ["only an import reads from the WTB", "set MarshMode to IMP"];
      this.findings.add("marshalling-direction", at, "Argument", cause, fix);
    }
    if (bit !== null && argument.arraySize !== null) {
      this.findings.add("bit-cast", at, "BitCastValue", `${quote(argument.name)} is an array`, "name a scalar");
    } else if (bit !== null && bit >= argument.type.bits) {
      const fix = `write 0 to ${argument.type.bits - 1}`;
      this.findings.add("bit-cast", at, "BitCastValue", `${quote(argument.name)} has no bit ${bit}`, fix);
    }
    if (result && line.BitCastValue !== undefined) this.#checkTypes(line, result, argument);
    const { ChkArgValue: valueCheck = "NONE", ChkArgTimeout: timeoutCheck = "NONE" } = line;
    if (argument.timeoutMs === null) this.#reportIgnored(line, ["ChkArgTimeout"], "the argument has no Timeout");
    return { fold, argument, ftfImport, bitCast: bit === null ? null : { bit, isNegated }, valueCheck, timeoutCheck };
  }

  #checkTypes({ at, PdmFct, BitCastValue }: Line, result: Variable, argument: Variable): void {
    const report = (field: string, cause: string, fix: string): void =>
      this.findings.add("marshalling-type", at, field, cause, fix);
    const isCast = BitCastValue !== null;
    const family = familyOf(result.type);
    const [from, to] = [isCast ? "a bit" : argument.type.shortName, result.type.shortName];
    if (!ARGUMENT_FAMILIES[family].includes(isCast ? "truth" : familyOf(argument.type))) {
      const fix = family === "truth" ? "choose one bit with BitCastValue" : "give both variables the same type";
      report("Argument", `${from} cannot become ${to}`, fix);
    } else if ((isCast ? 1 : argument.arraySize ?? 1) !== (result.arraySize ?? 1)) {
      report("Argument", "it does not have as many elements as the result", "give both the same ArraySize");
    }
    if (RESULT_FAMILIES[PdmFct!]?.includes(family) === false) {
      report("PdmFct", `${PdmFct} cannot give ${to}`, "use another function, or another type for the result");
    }
  }

  #checkSdf(line: Line, result?: Variable, argument?: Variable): void {
    const { at, SDFMode, SDFUicSort, MarshMode, PdmFct } = line;
    const report = (field: string, cause: string, fix: string): void =>
      this.findings.add("sdf-statement", at, field, cause, fix);
    if (argument?.sdf) report("Argument", "an SDF variable holds many values", "import the WTB variable again instead");
    if (SDFMode === false) {
      if (result?.sdf) report("SDFMode", "another statement makes this result an SDF variable", "set SDFMode here too");
      this.#reportIgnored(line, ["SDFUicSort"], "SDFMode is not set");
    }
    if (!SDFMode) return;
    if (MarshMode && MarshMode !== "IMP") report("SDFMode", "only an import can use it", "clear it, or use IMP");
    if (PdmFct !== "COPY") report("PdmFct", "an SDF import keeps each node's value apart", "write COPY");
    if (result?.sdf && SDFUicSort === !result.sdf.isUicSorted) {
      report("SDFUicSort", "another statement sorts this result the other way", "make them alike");
    }
  }

  #fallback(line: Line, result?: Variable): Pick<Fallback, "value" | "check"> | undefined {
    this.#reportIgnored(line, OPERATION_FIELDS, "a DEFAULT statement has no argument");
    const check = line.OnErrorCheck ?? this.config.OnErrorCheck;
    const value = line.OnErrorValue ?? this.config.OnErrorValue;
    const first = this.#defaults.follow(line, "DefValue");
    if (value !== "DEFAULT") {
      if (line.OnErrorValue !== undefined) this.#reportIgnored(line, ["DefValue"], "OnErrorValue is not DEFAULT");
      return { value, check };
    }
    if (line.DefValue === null) {
      this.findings.add("required", line.at, "DefValue", "OnErrorValue is DEFAULT", "name a row of DefaultValues");
    }
    return first && result && { value: this.#defaultBytes(line.at, first.at.row! - 1, result), check };
  }

  #defaultBytes(at: Location, offsetBytes: number, result: Variable): Uint8Array {
    const { type } = result;
    const [sizeBytes, alignmentBytes] = [sizeBits(result), alignmentBits(type)].map((bits) => Math.ceil(bits / 8));
    const rows = this.#defaults.rows.slice(offsetBytes, offsetBytes + sizeBytes);
    const bytes = Uint8Array.from(rows, ({ ValByte }) => ValByte ?? 0);
    if (offsetBytes % alignmentBytes !== 0) {
      const cause = `it is byte ${offsetBytes} of DefaultValues, but ${type.shortName} starts at a multiple of ` +
        alignmentBytes;
      this.findings.add("default-alignment", at, "DefValue", cause, "move its rows, or put filler rows above them");
    }
    if (bytes.length < sizeBytes) {
      const cause = `the result takes ${sizeBytes} bytes, but DefaultValues ends after ${bytes.length}`;
      this.findings.add("default-overflow", at, "DefValue", cause, "add a row for each byte, the highest first");
    } else if (type.bits < 8 && bytes[0] >= 2 ** type.bits) {
      const fix = `name a value of 0 to ${2 ** type.bits - 1}`;
      this.findings.add("default-overflow", at, "DefValue", `${bytes[0]} does not fit in ${type.shortName}`, fix);
    }
    return bytes;
  }

  #reportIgnored(line: Line, fields: readonly Exclude<keyof Line, "at">[], why: string): void {
    for (const field of fields) {
      const value = line[field];
      if (value === null || value === undefined || value === false || value === "NONE") continue;
      this.findings.add("not-applied", line.at, field, `it does nothing, because ${why}`, "empty it");
    }
  }
}
