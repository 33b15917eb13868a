// The lines that candump writes: those of a log (-l or -L), and those that it shows.

import { CLASSIC_BYTES, FD_BYTES, MAX_STANDARD_ID } from "./frame.ts";
import { SocketCanAbi } from "./socketcan.ts";

export interface RecordedFrame {
  /** Since the recording's own zero. It is absent if candump was not asked for times. */
  timeMs: number | undefined;
  interfaceName: string;
  /** With the kernel's flags. */
  flaggedId: number;
  data: Uint8Array;
}

const START = String
  .raw`^(?:\((?<time>\d+[.,]\d+|[\d-]{10} [\d:.]+)\)\s+)?(?<name>\S+)\s+(?:[RT]X [-B] [-E]\s+)?(?<id>[\da-f]{8}|[\da-f]{3})`;
const LOGGED = new RegExp(
  String.raw`${START}#(?:(?<remote>R\d?)|(?<fd>#[\da-f])?(?<digits>(?:[\da-f]{2})*))(?:_[\da-f])?(?: [RT])?$`,
  "i",
);
const SHOWN = new RegExp(
  String
    .raw`${START}\s+\[(?<length>\d\d?)\]\s*(?:(?<remote>remote request)|(?<digits>(?: [\da-f]{2})*)(?:\s+('.*'|ERRORFRAME))?)$`,
  "i",
);

/** Returns nothing for a line that is not a whole frame. */
export function readCandumpLine(line: string): RecordedFrame | undefined {
  const { time, name, id, remote, fd, digits = "", length } = (LOGGED.exec(line) ?? SHOWN.exec(line))?.groups ?? {};
  if (id === undefined) return undefined;
  const [number, data] = [parseInt(id, 16), Uint8Array.fromHex(digits.replaceAll(" ", ""))];
  if (data.length > (fd ?? length ? FD_BYTES : CLASSIC_BYTES) || (id.length === 3 && number > MAX_STANDARD_ID)) return;
  if (length !== undefined && remote === undefined && data.length !== Number(length)) return;
  const { CAN_EFF_FLAG, CAN_RTR_FLAG } = SocketCanAbi;
  return {
    timeMs: time === undefined ? undefined : millisecondsOf(time),
    interfaceName: name,
    flaggedId: number | (id.length === 8 ? CAN_EFF_FLAG : 0) | (remote ? CAN_RTR_FLAG : 0),
    data,
  };
}

/** A time is in seconds, or is a date. Only the differences between times are used, so a date's zone does not matter. */
function millisecondsOf(time: string): number | undefined {
  return time.includes(" ")
    ? Date.parse(`${time.replace(" ", "T")}Z`) || undefined
    : Number(time.replace(",", ".")) * 1000;
}
