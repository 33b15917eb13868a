// The flat XML that Access exports and imports: an element for each row, holding an element for each field.

import { quote } from "../../../core/base/text.ts";
import type { ProjectColumn } from "../project/columns.ts";
import { FormatError, MAX_TABLES, type Sheet, SheetBuilder } from "../project/sheet.ts";
import { columnsOf, tableNamed } from "../project/tables.ts";
import { escapeXml, NOT_XML } from "../xml_text.ts";

const DECLARATION = '<?xml version="1.0" encoding="UTF-8"?>';
const OFFICE = 'xmlns:od="urn:schemas-microsoft-com:officedata"';
const MAX_TEXT_CHARACTERS = 255;
const ACCESS_TYPES = {
  integer: { fits: /^-?\d{1,9}$/, attributes: 'od:jetType="longinteger" od:sqlSType="int" type="xsd:int"' },
  decimal: { fits: /^-?\d+(\.\d+)?$/, attributes: 'od:jetType="double" od:sqlSType="float" type="xsd:double"' },
  flag: { fits: /^(true|false)$/, attributes: 'od:jetType="yesno" od:sqlSType="bit" type="xsd:boolean"' },
};
const ENTITIES: Record<string, string> = { amp: "&", lt: "<", gt: ">", quot: '"', apos: "'" };
const TOKEN =
  /<\?[^]*?\?>|<!--[^]*?-->|<!\[CDATA\[([^]*?)\]\]>|<(\/?)([^\s<>/!?]+)(?:\s+[^\s<>=]+\s*=\s*(?:"[^"<]*"|'[^'<]*'))*\s*(\/?)>|([^<]+)/y;

/** Takes tidy sheets. */
export function writeAccessXml(sheets: readonly Sheet[], schemaFileName: string): { xml: string; xsd: string } {
  const tables = sheets.filter(({ headings }) => headings.length > 0).map((sheet) => ({
    tag: encodeName(sheet.name),
    rows: sheet.rows,
    fields: sheet.headings.map((heading, index) => ({ tag: encodeName(heading), kind: kindOf(sheet, index) })),
  }));
  const records = tables.flatMap(({ tag, rows, fields }) =>
    rows.map(({ cells }) => {
      const elements = fields.map(({ tag, kind }, index) => {
        const text = kind === "flag" && cells[index] ? `${Number(cells[index] === "true")}` : cells[index];
        return text ? `    <${tag}>${escapeXml(encodeUnits(text, NOT_XML))}</${tag}>\n` : "";
      });
      return `  <${tag}>\n${elements.join("")}  </${tag}>`;
    })
  );
  const xml = [
    DECLARATION,
    `<dataroot ${OFFICE} xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" ` +
    `xsi:noNamespaceSchemaLocation="${escapeXml(encodeURIComponent(schemaFileName))}">`,
    ...records,
    "</dataroot>\n",
  ];
  const element = (tag: string, children: string[]): string =>
    `  <xsd:element name="${tag}">\n    <xsd:complexType>\n      <xsd:sequence>\n` +
    children.map((child) => `        ${child}\n`).join("") +
    "      </xsd:sequence>\n    </xsd:complexType>\n  </xsd:element>";
  const xsd = [
    DECLARATION,
    `<xsd:schema xmlns:xsd="http://www.w3.org/2001/XMLSchema" ${OFFICE}>`,
    element("dataroot", tables.map(({ tag }) => `<xsd:element ref="${tag}" minOccurs="0" maxOccurs="unbounded"/>`)),
    ...tables.map(({ tag, fields }) => element(tag, fields.map(declareField))),
    "</xsd:schema>\n",
  ];
  return { xml: xml.join("\n"), xsd: xsd.join("\n") };
}

/** Throws a FormatError. There is no DTD, so nothing is ever expanded or fetched. */
export function readAccessXml(source: string, file: string): Sheet[] {
  const text = source.replace(/\r\n?/g, "\n");
  const sheets = new Map<string, SheetBuilder>();
  const open: string[] = [];
  let sheet: SheetBuilder | undefined;
  let content = "";
  let line = 1;
  const refuse = (cause: string): never => {
    throw new FormatError(cause, 'use XML as Access or "sluice mvb export" writes it, with the schema apart', line);
  };
  for (TOKEN.lastIndex = 0; TOKEN.lastIndex < text.length;) {
    const [token, cdata, closes, tag, isEmpty, characters] = TOKEN.exec(text) ?? refuse("this is not plain XML");
    if (tag === undefined) {
      const piece = cdata ?? (characters === undefined ? "" : decodeEntities(characters, refuse));
      if (open.length === 3) content += piece;
      else if (piece.trim() !== "") refuse("there is text outside a field");
    } else if (!closes) {
      const depth = open.push(tag);
      if (depth > 3 || (depth === 1 && tag !== "dataroot")) refuse(`${quote(tag)} is no table or field`);
      content = "";
      if (depth === 2) {
        sheet = sheets.get(tag) ?? new SheetBuilder(decodeUnits(tag), file, line);
        if (sheets.set(tag, sheet).size > MAX_TABLES) refuse(`there are more than ${MAX_TABLES} tables`);
        sheet.startRow(line);
      }
    }
    if (closes || isEmpty) {
      if (open.pop() !== tag) refuse(`${quote(tag)} is closed, but is not the open element`);
      if (open.length === 2 && !sheet!.set(decodeUnits(tag), decodeUnits(content))) refuse(`${quote(tag)} is repeated`);
    }
    for (let at = token.indexOf("\n"); at >= 0; at = token.indexOf("\n", at + 1)) line++;
  }
  if (open.length > 0) refuse("the file is cut short");
  return [...sheets.values()];
}

type FieldKind = ProjectColumn["kind"] | "memo";

/** A column with a cell that is not valid becomes text, so that Access drops nothing. */
function kindOf({ name, headings, rows }: Sheet, index: number): FieldKind {
  const table = tableNamed(name);
  const kind = (table && columnsOf(table)[headings[index]]?.kind) ?? "text";
  const texts = rows.flatMap(({ cells }) => cells[index] ?? []);
  if (kind !== "text" && texts.every((text) => ACCESS_TYPES[kind].fits.test(text))) return kind;
  return texts.some((text) => encodeUnits(text, NOT_XML).length > MAX_TEXT_CHARACTERS) ? "memo" : "text";
}

function declareField({ tag, kind }: { tag: string; kind: FieldKind }): string {
  const start = `<xsd:element name="${tag}" minOccurs="0"`;
  if (kind !== "text" && kind !== "memo") return `${start} ${ACCESS_TYPES[kind].attributes}/>`;
  const [sqlType, maxLength] = kind === "text" ? ["nvarchar", MAX_TEXT_CHARACTERS] : ["ntext", 536_870_910];
  return `${start} od:jetType="${kind}" od:sqlSType="${sqlType}"><xsd:simpleType><xsd:restriction base="xsd:string">` +
    `<xsd:maxLength value="${maxLength}"/></xsd:restriction></xsd:simpleType></xsd:element>`;
}

function encodeName(name: string): string {
  return encodeUnits(name, /^[\d.-]|^d(?=ataroot$)|[^\w.-]/g);
}

/** As Office does it: a space in a name becomes _x0020_. */
function encodeUnits(text: string, unwanted: RegExp): string {
  const encode = (unit: string): string => `_x${unit.charCodeAt(0).toString(16).toUpperCase().padStart(4, "0")}_`;
  return text.replace(/_(?=x[\dA-Fa-f]{4})/g, encode).replace(unwanted, encode);
}

function decodeUnits(text: string): string {
  return text.replace(/_x([\dA-Fa-f]{4})_/g, (_, code) => String.fromCharCode(parseInt(code, 16)));
}

function decodeEntities(text: string, refuse: (cause: string) => never): string {
  return text.replace(/&(?:#(\d{1,7}|x[\dA-Fa-f]{1,6});|(amp|lt|gt|quot|apos);)?/g, (_, number, name) => {
    const code = Number(`0${number}`);
    return ENTITIES[name] ?? (code <= 0x10ffff ? String.fromCodePoint(code) : refuse('"&" starts no known entity'));
  });
}
