import assert from "node:assert/strict";
import readSheets from "read-excel-file/universal";
import { readWorkbook } from "../../../../core/input/lists/workbook.ts";
import { cellXml, rowsXml, workbookOf, workbookSharing } from "../../../support/workbook.ts";

const OPTIONS = { isHeader: (cells) => cells.includes("name"), headerHint: "has a name", keepsExtraCells: true };
const LIST = rowsXml([["name", "register"], ["a", 40001]]);

const cellsIn = (bytes, sheet = undefined) => readWorkbook(bytes, sheet, OPTIONS).rows.map(({ cells }) => cells);
const rowAt = (row, column, value = 1) => `<row r="${row}">${cellXml(column + row, value)}</row>`;
const many = (length, make) => Array.from({ length }, (_, index) => make(index));

Deno.test("every kind of cell reads as it does in read-excel-file", async () => {
  const formats = ["d/m/yy", "0.0", "[h]:mm:ss.0", '0 "days"', "[Red]0;[$-409]mmm\\-yy", "General", "#,##0 \\m", "@"];
  const formatIds = [0, 2, 14, 22, 23, 46, 49, 58, 81, ...formats.map((_, index) => 164 + index)];
  const cells = [
    ...formatIds.map((_, style) => `s="${style}"><v>45000.25</v>`),
    ...many(4, (index) => `t="s"><v>${index}</v>`),
    't="b"><v>1</v>',
    't="b"><v>0</v>',
    't="e"><v>#N/A</v>',
    't="d"><v>2024-03-07T10:00:00Z</v>',
    't="str"><f>A1&amp;"x"</f><v>a_x0041_&lt;</v>',
    't="inlineStr"><is><r><t>in</t></r><r><t>line</t></r></is>',
    "><f>1+1</f><v>2</v>",
    "><v>1E-3</v>",
    ">",
  ];
  const rows = cells.map((cell, y) => `<row>${cellXml(`A${y + 3}`, y)}<c r="C${y + 3}" ${cell}</c></row>`);
  const bytes = workbookOf({ List: rowsXml([["name", "b", "c"]]) + rows.join("") }, {
    "xl/sharedStrings.xml": '<x:sst xmlns:x="x"><x:si><x:t> K&#252;hler &amp; Öl </x:t></x:si><x:si><x:t/></x:si>' +
      "<x:si><x:r><x:t>電</x:t></x:r><x:r><x:t>圧</x:t></x:r><x:rPh><x:t>でんあつ</x:t></x:rPh></x:si>" +
      "<x:si><x:t>a_x005F_b</x:t></x:si></x:sst>",
    "xl/styles.xml": `<styleSheet><numFmts>${
      formats.map((code, index) => `<numFmt numFmtId="${164 + index}" formatCode='${code}'/>`).join("")
    }</numFmts><cellStyleXfs><xf numFmtId="14"/></cellStyleXfs><cellXfs>${
      formatIds.map((id) => `<xf numFmtId="${id}" xfId="0"/>`).join("")
    }</cellXfs></styleSheet>`,
  });
  const [{ data }] = await readSheets(new Blob([bytes]), { parseNumber: (digits) => digits });
  const expected = data.slice(2).map((row) => row.map((cell) => cell?.toJSON?.() ?? `${cell ?? ""}`));
  assert.deepEqual(cellsIn(bytes), expected);
});

Deno.test("a cell reads as the sheet shows it, on one line and to 15 digits", () => {
  const rows = `${rowsXml([["name", "scale"]])}<row>${cellXml("A2", "a\n b")}<c><v>0.10000000000000001</v></c></row>`;
  assert.deepEqual(cellsIn(workbookOf({ List: rows })), [["a b", "0.1"]]);
});

Deno.test("rows and cells that give no place follow those before them", () => {
  const rows = `${LIST}<row/><row><c><v>1</v></c><c/><c><v>3</v></c></row><row r="9"><c><v>4</v></c></row>`;
  assert.deepEqual(readWorkbook(workbookOf({ List: rows }), undefined, OPTIONS).rows.slice(1), [
    { line: 4, cells: ["1", "", "3"] },
    { line: 9, cells: ["4", ""] },
  ]);
});

Deno.test("other sheets are not expanded, however sparse they are and however much text they share", () => {
  const shared = many(2000, (y) => `<row r="${y + 1}">${'<c t="s"><v>0</v></c>'.repeat(20)}</row>`).join("");
  const long = rowAt(1, "A", "x".repeat(2e6)) + rowAt(2, "A");
  const sparse = many(500, (n) => [`Other${n}`, rowAt(50, "XFD") + rowAt(1_048_576, "XFD")]);
  const bytes = workbookOf({ ...Object.fromEntries(sparse), Shared: shared, Long: long, List: LIST }, {
    "xl/sharedStrings.xml": `<sst><si><t>${"x".repeat(32_500)}</t></si></sst>`,
  });
  for (const sheet of [undefined, "list"]) assert.deepEqual(cellsIn(bytes, sheet), [["a", "40001"]]);
});

for (
  const [what, bytes, line, message] of [
    [
      "shared text",
      workbookSharing("x".repeat(32_500), 5000),
      518,
      /"List" has more than 16777216 characters.*shorten/,
    ],
    [
      "cells far to the right",
      workbookOf({ List: LIST + many(200, (y) => rowAt(y + 3, "XFD")).join("") }),
      125,
      /"List" spans more than 2000000 cells.*clear/,
    ],
    ["a cell far below", workbookOf({ List: LIST + rowAt(999_999_999, "A") }), 999_999_999, /spans more than/],
    ["cells out of order", workbookOf({ List: LIST + rowAt(1, "A") }), 1, /row 2 of the sheet "List".*out of place/],
    ["a missing shared text", workbookOf({ List: `${LIST}<row><c t="s"><v>7</v></c></row>` }), 1, /row 3.*damaged/],
    ["a sheet that is cut short", workbookOf({ List: "" }, { "xl/worksheets/s0.xml": "<a><b>" }), 1, /cannot be read/],
    ["endless nesting", workbookOf({ List: LIST + "<a>".repeat(101) }), 1, /nested more than 100 deep/],
    ["an endless tag", workbookOf({ List: `${LIST} <a ${'b="" '.repeat(400_000)}/>` }), 1, /tag.*longer than/],
    ["too much XML", workbookOf({ List: LIST, Other: " ".repeat(2 ** 25) }), 1, /unpacks to more than 33554432/],
  ]
) Deno.test(`a workbook with ${what} is refused`, () => assert.throws(() => cellsIn(bytes), { line, message }));
