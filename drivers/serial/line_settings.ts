import type { SerialSettings } from "../../core/link/address.ts";
import { getTermios, type RawTermios, setTermios, TermiosFlag } from "../../ffi/termios.ts";

const { INPCK, CSIZE, CS5, CS6, CS7, CS8, CSTOPB, CREAD, PARENB, PARODD, CLOCAL } = TermiosFlag;
const SIZE_FLAGS: readonly number[] = [CS5, CS6, CS7, CS8];
const PARITY_FLAGS = { none: 0, even: PARENB, odd: PARENB | PARODD };
// A UART's divider rarely hits the rate exactly, and receivers tolerate about this much.
const BAUD_TOLERANCE = 0.02;

/** Puts the port in raw mode, and throws if its driver substituted any setting. */
export function applyLineSettings(fd: number, settings: SerialSettings): void {
  const { baud, dataBits, parity, stopBits } = settings;
  setTermios(fd, {
    inputFlags: parity === "none" ? 0 : INPCK,
    controlFlags: CREAD | CLOCAL | SIZE_FLAGS[dataBits - 5] | PARITY_FLAGS[parity] | (stopBits === 2 ? CSTOPB : 0),
    baud,
  });
  // A pty has no wire. It always reports 8 bits and no parity, which must not stop anyone testing with socat.
  if (Deno.readLinkSync(`/proc/self/fd/${fd}`).startsWith("/dev/pts/")) return;
  const substitutions = findSubstitutions(settings, getTermios(fd));
  if (substitutions.length > 0) {
    throw new Error(`${settings.path} does not support ${substitutions.join(" or ")}. Change the port's settings.`);
  }
}

/** The settings that did not hold when read back. */
export function findSubstitutions(wanted: SerialSettings, { controlFlags, baud }: RawTermios): string[] {
  const actual = {
    baud: Math.abs(baud / wanted.baud - 1) <= BAUD_TOLERANCE ? wanted.baud : baud,
    dataBits: 5 + SIZE_FLAGS.indexOf(controlFlags & CSIZE),
    parity: !(controlFlags & PARENB) ? "none" : controlFlags & PARODD ? "odd" : "even",
    stopBits: controlFlags & CSTOPB ? 2 : 1,
  };
  return (["baud", "dataBits", "parity", "stopBits"] as const)
    .filter((key) => actual[key] !== wanted[key])
    .map((key) => `${key} ${wanted[key]} (its driver chose ${actual[key]})`);
}
