// What the headings of a register list mean.

import { distance } from "fastest-levenshtein";
import { fold, Headings, RARER_WORDS, USUAL_WORDS } from "../../../core/input/lists/headings.ts";

/** Those that release 0.1.0 read. A list that needs no others may be running somewhere, and must go on loading. */
const FIRST_HEADINGS = {
  name: USUAL_WORDS.name,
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
  scale: USUAL_WORDS.scale,
  divisor: USUAL_WORDS.divisor,
  offset: "offset",
  scaleFrom: "scalefrom",
  exponentFrom: "exponentfrom",
  noData: "nodata,nan",
  everyMs: "everyms",
  deadband: "deadband",
  unit: USUAL_WORDS.unit,
  writable: USUAL_WORDS.writable,
  description: USUAL_WORDS.description,
};

/** Where a list has several names for a point, the one that comes first here is taken. */
const MORE_HEADINGS = {
  name: RARER_WORDS.name,
  table:
    "modbustable,registertable,modbustype,modbusregistertype,modbusarea,memoryarea,registerkind,inputtype,registertyp",
  function:
    "functioncodes,functions,func,funccode,modbusfunction,modbusfunctioncode,readfunctioncode,readfc,funktionscode",
  address:
    "pointaddress,dataaddress,startingaddress,startregister,registerstart,regaddr,regaddress,registeraddr,modbusaddr,adr,adresse,registeradresse,direccion,dirección,indirizzo,adres,адрес,地址,寄存器地址",
  wireAddress: "wireaddress,pduaddress,protocoladdress",
  lastAddress: "addrend,endaddress,addressend,lastaddress,endregister,registerend",
  register: "registernr,regno,regnum,registernum,registernummer",
  type: "valuetype,vartype,variabletype,datentyp,typ,tipo,数据类型",
  order: "endian,endianess",
  registers: "len,registercount,wordcount,numregisters,noofregisters,nrofregisters,numberofwords,regs,länge,anzahl",
  bit: "bitno,bitnr,bitnumber,bitposition,bitpos,bitindex,bitoffset,startbit",
  bits: "bits,bitlength,bitcount,bitwidth,numberofbits",
  mask: "mask,bitmask",
  scale: RARER_WORDS.scale,
  divisor: RARER_WORDS.divisor,
  exponent: "poweroften",
  impliedDecimals: "implieddecimals",
  formula: "formula,transform,conversion,expression,formel",
  unit: RARER_WORDS.unit,
  writable: RARER_WORDS.writable,
  signed: "signed,issigned,sign,signedness",
  wordSwap: "wordswap,swapwords,swapword,wordswapped,mixedendian",
  byteSwap: "byteswap,swapbytes,swapbyte,byteswapped",
  unitId: "unitid,slaveid,deviceid,slave,slaveaddress",
  rawLow: "rawlow,rawmin",
  rawHigh: "rawhigh,rawmax",
  scaledLow: "scaledlow,scaledmin",
  scaledHigh: "scaledhigh,scaledmax",
  negate: "negate,negatevalue",
  decimals: "roundto",
  description: RARER_WORDS.description,
  ignore: "respectdatatype,scaleddatatype,usertype,isscale",
};

/** Makers use these words for other things, so they count only as a point's key is spelt. */
const EXACT_HEADINGS = [
  "min",
  "max",
  "map",
  "encoding",
  "padding",
  "layout",
  "trueValue",
  "falseValue",
  "registerBytes",
  "secondAddress",
  "writeAddress",
  "readable",
  "startValue",
  "enabled",
  "kind",
  "unitName",
  "range",
] as const;

export type ColumnName = keyof typeof FIRST_HEADINGS | keyof typeof MORE_HEADINGS | typeof EXACT_HEADINGS[number];
export const HEADINGS: Headings<ColumnName> = new Headings<ColumnName>(FIRST_HEADINGS, MORE_HEADINGS, EXACT_HEADINGS);

/** For a heading with no meaning: the one that it may have, so that to ignore it could change the readings. */
export function suspectedMeaning(heading: string): { meaning: ColumnName; isNew: boolean } | undefined {
  const word = fold(heading);
  const isSlipFor = (name: string): boolean =>
    word.length > 3 && (distance(word, fold(name)) <= 1 || [...word].sort().join() === [...fold(name)].sort().join());
  const first = /gain|scal|factor|faktor|multipl|divis|coeff|expon|decimals|decimalpl|precision|^sf$/.test(word)
    ? "scale"
    : /endian|swap/.test(word)
    ? "order"
    : /typ|signed/.test(word)
    ? "type"
    : (Object.keys(FIRST_HEADINGS) as ColumnName[]).find((name) => name !== "description" && isSlipFor(name));
  if (first !== undefined) return { meaning: first, isNew: false };
  const later = ([
    [
      /(?<![a-z]{2})ratio|resol|weight|magnif|escala|facteur|fattore|skal|^(lsb|mult|div|slope)$|коэф|множ|系数|增益|倍率/,
      "scale",
    ],
    [/formul|transform|conver|equation|calcul/, "formula"],
    [/offset|^bias$|intercept/, "offset"],
    [/mask/, "mask"],
    [/^bit|bit$/, "bit"],
    [/(?<!step)size|length|width|format/, "type"],
  ] as const).find(([pattern]) => pattern.test(word));
  return later && { meaning: later[1], isNew: true };
}
