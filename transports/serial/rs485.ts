// The kernel's RS-485 mode. The polarity and the delays are facts of the wiring, which the kernel takes from the board's
// device tree (uart_get_rs485_mode in serial_core.c), so only what the user gives is changed.

import { attempt } from "../../core/base/attempt.ts";
import type { Rs485Settings } from "../../core/pipeline/link/serial_settings.ts";
import { getRs485, type RawRs485, setRs485, UartFlag } from "../../ffi/uart.ts";
import { explainCallFailure, unsupported } from "./failures.ts";

const {
  SER_RS485_ENABLED,
  SER_RS485_RTS_ON_SEND,
  SER_RS485_RTS_AFTER_SEND,
  SER_RS485_RX_DURING_TX,
  SER_RS485_TERMINATE_BUS,
} = UartFlag;
/** In the order in which they are left out to find one that is refused. The polarity is the last to be touched. */
const KEYS = ["delayAfterSendMs", "delayBeforeSendMs", "terminate", "receiveWhileSending", "rtsOnSend"] as const;

/** By path, each port's mode before this process first changed it. The kernel keeps only the latest. */
const declaredModes = new Map<string, RawRs485>();

/** Throws an "unsupported" SerialError, which names the key, if the driver refuses. */
export function applyRs485(fd: number, path: string, given: Partial<Rs485Settings> | false): void {
  // A driver that has no such mode has it off.
  if (given === false && readRs485(fd) === false) return;
  try {
    const present = getRs485(fd);
    const declared = declaredModes.get(path) ?? declaredModes.set(path, present).get(path)!;
    setRs485(fd, given ? modeOf(given, declared) : { ...present, flags: present.flags & ~SER_RS485_ENABLED });
  } catch (error) {
    const failure = explainCallFailure(path, "rs485", error);
    if (failure.kind !== "unsupported") throw failure;
    const key = given && attempt(() => refusedKey(fd, given, declaredModes.get(path)!));
    throw given && key
      ? unsupported(path, `rs485.${key} ${given[key]}`, "Its driver refused. Remove that key.")
      : unsupported(path, "the kernel's RS-485 mode", "Remove rs485 if the adapter switches direction by itself.");
  }
}

function modeOf(given: Partial<Rs485Settings>, declared: RawRs485): RawRs485 {
  const flagIf = (isOn: boolean | undefined, flag: number): number => (isOn ?? declared.flags & flag) ? flag : 0;
  const isActiveLow =
    (declared.flags & (SER_RS485_RTS_ON_SEND | SER_RS485_RTS_AFTER_SEND)) === SER_RS485_RTS_AFTER_SEND;
  return {
    flags: SER_RS485_ENABLED | ((given.rtsOnSend ?? !isActiveLow) ? SER_RS485_RTS_ON_SEND : SER_RS485_RTS_AFTER_SEND) |
      flagIf(given.receiveWhileSending, SER_RS485_RX_DURING_TX) | flagIf(given.terminate, SER_RS485_TERMINATE_BUS),
    delayBeforeSendMs: given.delayBeforeSendMs ?? declared.delayBeforeSendMs,
    delayAfterSendMs: given.delayAfterSendMs ?? declared.delayAfterSendMs,
  };
}

/** EINVAL names no key, so they are left out one after another until the driver agrees. The mode is then put back. */
function refusedKey(fd: number, given: Partial<Rs485Settings>, declared: RawRs485): keyof Rs485Settings | undefined {
  const [before, rest] = [getRs485(fd), { ...given }];
  const isAccepted = (mode: RawRs485): boolean => attempt(() => (setRs485(fd, mode), true)) ?? false;
  for (const key of KEYS.filter((key) => given[key] !== undefined)) {
    delete rest[key];
    if (!isAccepted(modeOf(rest, declared))) continue;
    setRs485(fd, before);
    return key;
  }
}

export function readRs485(fd: number): Rs485Settings | false {
  const raw = attempt(() => getRs485(fd));
  if (raw === undefined || !(raw.flags & SER_RS485_ENABLED)) return false;
  const { flags, ...delays } = raw;
  return {
    rtsOnSend: (flags & SER_RS485_RTS_ON_SEND) !== 0,
    ...delays,
    receiveWhileSending: (flags & SER_RS485_RX_DURING_TX) !== 0,
    terminate: (flags & SER_RS485_TERMINATE_BUS) !== 0,
  };
}
