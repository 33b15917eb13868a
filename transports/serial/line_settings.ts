// Setting a port up, and reading back what its driver made of that.

import { attempt } from "../../core/base/attempt.ts";
import {
  FLOW_CONTROLS,
  type Parity,
  type Rs485Settings,
  type SerialSettings,
} from "../../core/pipeline/link/serial_settings.ts";
import type { LineSettings, PortStatus } from "../../core/pipeline/link/port_status.ts";
import { getTermios, setTermios, TermiosFlag } from "../../ffi/termios.ts";
import { getUartInfo, setUartFlags, UartFlag } from "../../ffi/uart.ts";
import { unsupported } from "./failures.ts";
import { applyRs485, readRs485 } from "./rs485.ts";

const { INPCK, IXON, IXOFF, CSIZE, CS5, CS6, CS7, CS8, CSTOPB, CREAD, CLOCAL, CRTSCTS } = TermiosFlag;
const { PARENB, PARODD, CMSPAR } = TermiosFlag;
const SIZE_FLAGS: readonly number[] = [CS5, CS6, CS7, CS8];
const PARITY_FLAGS: Record<Parity, number> = {
  none: 0,
  even: PARENB,
  odd: PARENB | PARODD,
  mark: PARENB | CMSPAR | PARODD,
  space: PARENB | CMSPAR,
};
// A UART's divider rarely hits the rate exactly, and receivers tolerate about this much.
const BAUD_TOLERANCE = 0.02;
// The kernel's PORT_ numbers from 1 to this are the 8250 and its descendants.
const LAST_8250_TYPE = 30;
const PORT_16550A = 4;
const PC_BASE_BAUD = 115_200;

/** The open port that settings are applied to. */
export interface SerialLine {
  fd: number;
  path: string;
  driver?: string;
  /** A pty has none. */
  hasWire: boolean;
}

/** Puts the port in raw mode. Throws an "unsupported" SerialError if its driver substituted any setting. */
export function applyLineSettings(line: SerialLine, settings: SerialSettings): LineSettings {
  const { dataBits, parity, stopBits, flowControl = [] } = settings;
  const baud = settings.keepsBaud ? getTermios(line.fd).baud : settings.baud;
  if (baud === 0) throw unsupported(line.path, 'baud "auto", because it has no rate yet', "Give the rate.");
  setTermios(line.fd, {
    inputFlags: (parity === "none" ? 0 : INPCK) | (flowControl.includes("xonXoffIn") ? IXOFF : 0) |
      (flowControl.includes("xonXoffOut") ? IXON : 0),
    controlFlags: CREAD | CLOCAL | SIZE_FLAGS[dataBits - 5] | PARITY_FLAGS[parity] | (stopBits > 1 ? CSTOPB : 0) |
      (flowControl.includes("rtsCtsOut") ? CRTSCTS : 0),
    baud,
  });
  if (settings.rs485 !== undefined) applyRs485(line.fd, line.path, settings.rs485);
  // A pty always reports 8 bits and no parity, which must not stop anyone testing with socat.
  const actual = { ...readLineSettings(line), ...!line.hasWire && { dataBits, parity, stopBits } };
  const substitutions = findSubstitutions({ ...settings, baud }, actual);
  if (substitutions.length > 0) throw unsupported(line.path, substitutions.join(" or "));
  return actual;
}

function readLineSettings({ fd, driver }: SerialLine): LineSettings {
  const { inputFlags, controlFlags, baud } = getTermios(fd);
  const { type = 0, baseBaud } = attempt(() => getUartInfo(fd)) ?? {};
  const is8250 = type >= 1 && type <= LAST_8250_TYPE;
  // A PC's UART reports the rate that it was asked for, however far off its divider is.
  const hasCoarseDivider = is8250 && type <= PORT_16550A && baseBaud === PC_BASE_BAUD && baud <= baseBaud;
  const dataBits = 5 + SIZE_FLAGS.indexOf(controlFlags & CSIZE);
  // Linux has one flag for a long stop. With 5 data bits, these chips make it a bit and a half.
  const longStopBits = dataBits === 5 && (is8250 || driver === "pl2303") ? 1.5 : 2;
  const parityFlags = controlFlags & PARENB ? controlFlags & PARITY_FLAGS.mark : 0;
  const flows = [controlFlags & CRTSCTS, controlFlags & CRTSCTS, inputFlags & IXOFF, inputFlags & IXON];
  return {
    baud: hasCoarseDivider ? Math.round(PC_BASE_BAUD / Math.round(PC_BASE_BAUD / baud)) : baud,
    dataBits,
    parity: (Object.keys(PARITY_FLAGS) as Parity[]).find((name) => PARITY_FLAGS[name] === parityFlags)!,
    stopBits: controlFlags & CSTOPB ? longStopBits : 1,
    flowControl: FLOW_CONTROLS.filter((_, index) => flows[index] !== 0),
    rs485: readRs485(fd),
  };
}

/** The settings that did not hold when read back. */
function findSubstitutions(wanted: SerialSettings, actual: LineSettings): string[] {
  const isBaudNear = Math.abs(actual.baud / wanted.baud - 1) <= BAUD_TOLERANCE;
  const comparisons: [name: string, wanted: unknown, actual: unknown][] = [
    ["baud", wanted.baud, isBaudNear ? wanted.baud : actual.baud],
    ["dataBits", wanted.dataBits, actual.dataBits],
    ["parity", wanted.parity, actual.parity],
    ["stopBits", wanted.stopBits, actual.stopBits],
    ["flowControl", wanted.flowControl?.join() || "none", actual.flowControl.join() || "none"],
    ["rs485", wanted.rs485 && true, actual.rs485 && true],
  ];
  if (wanted.rs485 && actual.rs485) {
    for (const key of Object.keys(wanted.rs485) as (keyof Rs485Settings)[]) {
      comparisons.push([`rs485.${key}`, wanted.rs485[key], actual.rs485[key]]);
    }
  }
  return comparisons.filter(([, wanted, actual]) => wanted !== undefined && wanted !== actual)
    .map(([name, wanted, actual]) => `${name} ${wanted} (its driver chose ${actual})`);
}

/** Without it an FTDI adapter holds a short reply back for 16 ms. A refusal does no harm. */
export function applyLowLatency(fd: number, isWanted: boolean): PortStatus["lowLatency"] {
  const { ASYNC_LOW_LATENCY } = UartFlag;
  const isOn = attempt(() => {
    const { flags } = getUartInfo(fd);
    const wanted = isWanted ? flags | ASYNC_LOW_LATENCY : flags & ~ASYNC_LOW_LATENCY;
    if (wanted !== flags) setUartFlags(fd, wanted);
    return getUartInfo(fd).flags & ASYNC_LOW_LATENCY;
  });
  return isOn ? "on" : isWanted ? "unavailable" : "off";
}
