// One channel of an asset on the Modbus driver.

import { CHANNEL_TYPES, type ChannelType } from "../../../pipeline/publish/asset.ts";
import type { ComponentReader, Section } from "./reader.ts";

const TABLES = { COILS: "coil", DISCRETE_INPUTS: "discrete", INPUT_REGISTERS: "input", HOLDING_REGISTERS: "holding" };
// The driver's own names for types are not published. One that equals ours can only mean the same.
const PLAIN_TYPE = /^(u?int(16|32|64)|float(32|64))$/;
const FLOAT_TYPES = new Map([["float", "float32"], ["double", "float64"]]);
const KEYS =
  /^(\+(name|enabled|type|value\.type|scale|offset|scaleoffset\.type|unit|listen)|unit\.id|primary\.table|memory\.address|data\.(type|order)|array\.data\.length)$/;

export interface AssetChannel {
  name: string;
  unitId: string;
  type: ChannelType;
  isBit: boolean;
  point: Section;
}

/** Nothing if it is left out. */
export function importChannel(
  asset: ComponentReader,
  name: string,
  allKeys: readonly string[],
): AssetChannel | undefined {
  const take = (key: string): string | undefined => asset.take(`${name}#${key}`);
  const leaveOut = (cause: string): undefined => void asset.warn(name, `${cause}, so the channel is left out`);
  for (const key of allKeys) take(key);
  if (take("+enabled") === "false") return void asset.note(name, "the channel is disabled", "unused");
  const table = asset.translate(`${name}#primary.table`, TABLES);
  const [address, unitId, mode = "READ", valueType = ""] = ["memory.address", "unit.id", "+type", "+value.type"].map(
    take,
  );
  if (table === undefined || address === undefined) return leaveOut("its table or address is missing");
  if (!/^\d+$/.test(address) || Number(address) < 1 || Number(address) > 0x10000) {
    return leaveOut(`Kura counts addresses from 1 to 65536, and could not reach ${address}`);
  }
  if (!Object.hasOwn(CHANNEL_TYPES, valueType)) return leaveOut(`Sluice has no type like ${valueType || "its own"}`);
  const type = valueType as ChannelType;
  if (type === "STRING" && Number(take("array.data.length") ?? 1) !== 1) {
    return leaveOut("the layout of its text is unknown");
  }

  const isBit = table === "coil" || table === "discrete";
  const doubts: string[] = [];
  const layout = isBit ? {} : layoutOf(type, take("data.type"), take("data.order"), doubts);
  if (layout === undefined) return leaveOut("the layout of its text is unknown");
  if (unitId === undefined) doubts.push("it has no unit.id, and 1 stands in");
  if (Number(unitId) === 0 && mode !== "READ") doubts.push("a write to unit 0 may reach every unit");
  const strangers = allKeys.filter((key) => !KEYS.test(key));
  if (strangers.length > 0) doubts.push(`the meaning of ${strangers.join(", ")} is unknown`);
  if (mode.includes("WRITE") && (table === "input" || table === "discrete")) doubts.push("its table cannot be written");
  if (doubts.length > 0 && mode === "WRITE") return leaveOut(doubts.join(", and "));
  if (doubts.length > 0) {
    const outcome = mode.includes("WRITE")
      ? "It is read-only: check it, and then add writable: true"
      : "Check its values";
    asset.warn(name, `${doubts.join(", and ")}. ${outcome}`);
  }
  if (take("+listen") === "true") asset.note(name, "it listens for events. Sluice only polls it");
  const point = {
    table,
    address: Number(address),
    ...layout,
    ...scalingOf(asset, name, type, isBit),
    unit: take("+unit"),
    writable: (mode === "READ_WRITE" && doubts.length === 0) || undefined,
    readable: mode === "WRITE" ? false : undefined,
  };
  return { name, unitId: unitId?.replace(/^0+(?=\d)/, "") ?? "1", type, isBit, point };
}

/** Adds to `doubts` whatever it has to guess. */
function layoutOf(
  valueType: ChannelType,
  dataType: string | undefined,
  order: string | undefined,
  doubts: string[],
): Section | undefined {
  const named = FLOAT_TYPES.get(dataType?.toLowerCase() ?? "") ?? dataType?.toLowerCase() ?? "";
  let type = named;
  if (!PLAIN_TYPE.test(named)) {
    if (valueType === "STRING") return undefined;
    // Before it had data.type, the driver read one register without a sign, and had no FLOAT.
    type = valueType === "FLOAT" ? "float32" : "uint16";
    if (dataType !== undefined) doubts.push(`${type} stands in for the unknown data.type ${dataType}`);
    else if (valueType !== "INTEGER" && valueType !== "BOOLEAN") {
      doubts.push(`it has no data.type, and ${type} stands in`);
    }
  }
  const isWide = !type.endsWith("16");
  const words = /^([ML])SW([_ ]FIRST)?$/i.exec(order ?? "")?.[1].toUpperCase();
  if (words === undefined && (order !== undefined || isWide)) {
    doubts.push(
      `ABCD stands in for ${order === undefined ? "its missing data.order" : `the unknown data.order ${order}`}`,
    );
  }
  return { type, order: words === "L" && isWide ? "CDAB" : undefined };
}

/** Follows BaseAsset, which scales only numbers, and computes in the channel's type. */
function scalingOf(asset: ComponentReader, name: string, type: ChannelType, isBit: boolean): Section {
  const [givenScale, givenOffset] = [asset.take(`${name}#+scale`) ?? 1, asset.take(`${name}#+offset`) ?? 0].map(Number);
  if (type === "BOOLEAN" || type === "STRING" || (givenScale === 1 && givenOffset === 0)) return {};
  if (isBit) {
    asset.warn(name, "Sluice does not scale a bit, and sends 0 or 1");
    return {};
  }
  let [scale, offset] = [givenScale, givenOffset];
  const arithmetic = asset.take(`${name}#+scaleoffset.type`)?.replace("DEFINED_BY_VALUE_TYPE", type) ?? type;
  if (/INTEGER|LONG/.test(arithmetic) && (scale % 1 || offset % 1)) {
    if (Math.trunc(scale) === 0) {
      asset.warn(name, `Kura cut its scale of ${scale} to 0, and sent a constant. Sluice applies the scale`);
    } else {
      [scale, offset] = [scale, offset].map(Math.trunc);
      asset.note(name, `its scale and offset are cut to ${scale} and ${offset}, as Kura does for whole numbers`);
    }
  }
  return { scale: scale === 1 ? undefined : scale, offset: offset === 0 ? undefined : offset };
}
