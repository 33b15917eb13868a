// What the headings of a point list mean.

import { distance } from "fastest-levenshtein";

const HEADINGS = {
  name: "name,point,pointname,tag,tagname,signal,signalname,variable,parameter,parametername,registername,label",
  table: "table,registertype,regtype,objecttype,area",
  function: "function,functioncode,fc,readfunction",
  address: "address,addr,startaddress,modbusaddress,registeraddress",
  register: "register,registernumber,registerno,reg,modbusregister",
  type: "type,datatype,format,dataformat",
  order: "order,byteorder,wordorder,endianness",
  registers: "registers,words,length,size,quantity,numberofregisters",
  bit: "bit",
  byte: "byte",
  count: "count",
  scale: "scale,multiplier,factor,scalefactor,scaling,resolution",
  divisor: "divisor,divider",
  offset: "offset",
  scaleFrom: "scalefrom",
  exponentFrom: "exponentfrom",
  noData: "nodata,nan",
  everyMs: "everyms",
  deadband: "deadband",
  unit: "unit,units,engineeringunit,uom",
  writable: "writable,writeable,access,rw,readwrite",
  ignore: "description,comment,comments,note,notes,remark,remarks",
};

export type ColumnName = keyof typeof HEADINGS;
export const COLUMN_NAMES = Object.keys(HEADINGS) as ColumnName[];

const MEANINGS = new Map(COLUMN_NAMES.flatMap((name) => HEADINGS[name].split(",").map((heading) => [heading, name])));

function fold(heading: string): string {
  return heading.toLowerCase().replace(/[^\p{L}\p{N}]/gu, "");
}

/** `given` are the user's own meanings, by heading. */
export function meaningOf(heading: string, given: Readonly<Record<string, ColumnName>>): ColumnName | undefined {
  const own = Object.keys(given).find((other) => fold(other) === fold(heading));
  return own !== undefined ? given[own] : MEANINGS.get(fold(heading.replace(/\W+(dec|decimal|hex)\W*$/i, "")));
}

/** For a heading with no meaning: the one that it may have, so that to ignore it could change the readings. */
export function suspectedMeaning(heading: string): ColumnName | undefined {
  const word = fold(heading);
  if (/gain|scal|factor|faktor|multipl|divis|coeff|expon|decimals|decimalpl|precision|^sf$/.test(word)) return "scale";
  if (/endian|swap/.test(word)) return "order";
  if (/typ|signed/.test(word)) return "type";
  const isSlipFor = (name: string): boolean =>
    word.length > 3 && (distance(word, fold(name)) <= 1 || [...word].sort().join() === [...fold(name)].sort().join());
  return COLUMN_NAMES.find((name) => name !== "ignore" && isSlipFor(name));
}
