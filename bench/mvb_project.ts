// A train bus project of any size.

import type { Sheet } from "../drivers/mvb/project/sheet.ts";

const TYPES = ["U16", "I16", "BS16", "BP2.16"];

/** Every second port is a source, and a tenth of the variables are marshalled. */
export function generateProject(ports: number, variables: number): Sheet[] {
  const sheet = (name: string, headings: string, length: number, row: (index: number) => unknown[]): Sheet => {
    const rows = Array.from({ length }, (_, index) => ({ cells: row(index).map(String) }));
    return { name, file: "", headings: headings.split(" "), rows };
  };
  // A port has room for eight words that each have a check variable.
  const isCrowded = variables > 8 * ports;
  const pairsPerRound = Math.floor(ports / 2);
  const sinkVariable = (index: number): number => Math.floor(index / pairsPerRound) * ports + index % pairsPerRound * 2;
  return [
    sheet("MvbDevices", "Name Address KnowDevice BusAdmin", 1, () => ["Gateway", 1, true, true]),
    sheet("MvbDevice", "Device", 1, () => ["Gateway"]),
    sheet("MvbBusAdmin", "TimeBasicPeriod", 1, () => [2000]),
    sheet("TrafficStore", "Name TsName Port DsSize Direction PollPeriod ScanOrder", ports, (index) => {
      return [`Port${index}`, "MVB", index + 1, 32, index % 2 ? "SOURCE" : "SINK", 1024, index % 1024 + 1];
    }),
    sheet("Variables", "Name Type DataSet DataAddress CheckAddress Timeout", variables, (index) => {
      const slot = Math.floor(index / ports);
      const [type, bits] = isCrowded ? ["U8", 8] : [TYPES[slot % TYPES.length], 16];
      return [`Signal${index}`, type, `Port${index % ports}`, slot * bits, isCrowded ? 240 : 240 + slot * 2, 4000];
    }),
    sheet("PdmProgram", "Result Argument ChkArgValue", Math.floor(variables / 10), (index) => {
      return [`Signal${sinkVariable(index) + 1}`, `Signal${sinkVariable(index)}`, "ERROR"];
    }),
  ];
}
