// Makes XLSX files from the XML of their rows.

import { strToU8, zipSync } from "fflate";

const SCHEMAS = "http://schemas.openxmlformats.org/officeDocument/2006/relationships";

/** A number is a number, and text is an inline string. */
export function cellXml(place: string, value: string | number): string {
  return typeof value === "number"
    ? `<c r="${place}" t="n"><v>${value}</v></c>`
    : `<c r="${place}" t="inlineStr"><is><t>${value}</t></is></c>`;
}

/** From row 1 and column A, for up to 26 columns. */
export function rowsXml(rows: (string | number)[][]): string {
  return rows.map((cells, y) =>
    `<row r="${y + 1}">${cells.map((value, x) => cellXml(String.fromCharCode(65 + x) + (y + 1), value)).join("")}</row>`
  ).join("");
}

/** `sheets` has the XML of each sheet's rows, by its name. `parts` are more files of the archive, or other ones. */
export function workbookOf(sheets: Record<string, string>, parts: Record<string, string> = {}): Uint8Array {
  const names = Object.keys(sheets);
  const files = {
    "xl/workbook.xml": `<workbook xmlns:r="${SCHEMAS}"><sheets>${
      names.map((name, n) => `<sheet name="${name}" sheetId="${n + 1}" r:id="r${n}"/>`).join("")
    }</sheets></workbook>`,
    "xl/_rels/workbook.xml.rels": `<Relationships>${
      names.map((_, n) => `<Relationship Id="r${n}" Type="${SCHEMAS}/worksheet" Target="worksheets/s${n}.xml"/>`)
        .join("")
    }</Relationships>`,
    ...Object.fromEntries(names.map((name, n) => [
      `xl/worksheets/s${n}.xml`,
      `<worksheet><dimension ref="A1:XFD1048576"/><sheetData>${sheets[name]}</sheetData></worksheet>`,
    ])),
    ...parts,
  };
  return zipSync(Object.fromEntries(Object.entries(files).map(([path, xml]) => [path, strToU8(xml)])));
}

/** A list whose every row has the same shared text for a description. */
export function workbookSharing(text: string, points: number): Uint8Array {
  const rows = Array.from({ length: points }, (_, index) => {
    const y = index + 2;
    return `<row r="${y}">${cellXml(`A${y}`, `p${index}`)}${cellXml(`B${y}`, 40001 + index)}` +
      `<c r="C${y}" t="s"><v>0</v></c></row>`;
  });
  return workbookOf(
    { List: rowsXml([["name", "register", "description"]]) + rows.join("") },
    { "xl/sharedStrings.xml": `<sst><si><t>${text}</t></si></sst>` },
  );
}
