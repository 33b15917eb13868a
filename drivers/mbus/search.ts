// Finding the meters on a bus, by their primary addresses or by their numbers.

import { Refusal } from "../../core/base/errors.ts";
import type { MbusLine } from "./line.ts";
import { type ReadoutFailure, RemoteMeter } from "./meter.ts";
import { type MeterAddress, NUMBER_DIGITS, secondaryAddress } from "./protocol/addresses.ts";
import { meterNumberOf } from "./protocol/header.ts";

/** Something has answered at `address`: one meter, or else there is a `fault`. */
export type FoundMeter = { address: MeterAddress } & ({ identity: string } | { fault: ReadoutFailure });

const NEVER_ABORTED = new AbortController().signal;
// The longest request, a selection, and the standard's 330 bit times.
const CALL_CHARACTERS = 17 + 30;
// The standard's 50 ms, and as much again for a converter.
const CALL_MARGIN_MS = 100;
const DIGITS = [0, 1, 2, 3, 4, 5, 6, 7, 8, 9];

/** Asks who is at an address. Throws a Refusal if the link is down. */
export async function probeAddress(
  line: MbusLine,
  address: MeterAddress,
  timeoutMs?: number,
): Promise<FoundMeter | undefined> {
  const answer = (await line.turn(NEVER_ABORTED, async () => {
    if (!await isAnswered(line, address, timeoutMs)) return undefined;
    const telegram = await new RemoteMeter(line, { address, timeoutMs }, NEVER_ABORTED).nextTelegram(1);
    // Telegrams that collide can have a checksum that fits, and then give a number that no meter has.
    const isDoubted = "identity" in telegram && !await isAnswered(line, telegram.identity, timeoutMs, 1);
    return isDoubted ? unconfirmed(telegram.identity) : telegram;
  })) || undefined;
  if (answer === undefined) return undefined;
  if ("identity" in answer) return { address, identity: answer.identity };
  requireLink(answer);
  return answer.kind === "silence" ? undefined : { address, fault: answer };
}

/**
 * Selects each first digit in turn, and goes on to the next digit wherever several meters answer (section 7.4).
 * `onProgress` gets the digits that are about to be tried.
 */
export async function* searchNumbers(
  line: MbusLine,
  timeoutMs: number | undefined,
  onProgress: (digits: string) => void,
  knownDigits = "",
): AsyncGenerator<FoundMeter> {
  for (const digit of DIGITS) {
    const digits = knownDigits + digit;
    onProgress(digits);
    const found = await probeAddress(line, secondaryAddress(digits), timeoutMs);
    if (found === undefined) continue;
    const isCollision = "fault" in found
      ? found.fault.kind === "garbled"
      : await hidesAnother(line, digits, found.identity, timeoutMs);
    if (isCollision && digits.length < NUMBER_DIGITS) yield* searchNumbers(line, timeoutMs, onProgress, digits);
    else yield found;
  }
}

/**
 * Whether another meter's number begins with these digits too. Where meters answer at once every 0 prevails, so a meter
 * goes unheard if each of its digits has all the bits of the one that is heard, as 9 has those of 8.
 */
async function hidesAnother(line: MbusLine, digits: string, heard: string, timeoutMs?: number): Promise<boolean> {
  for (let at = digits.length; at < NUMBER_DIGITS; at++) {
    const own = parseInt(heard[at], 16);
    for (const digit of DIGITS.filter((digit) => digit !== own && (digit & own) === own)) {
      const selection = secondaryAddress(digits.padEnd(at, "F") + digit);
      if (await line.turn(NEVER_ABORTED, () => isAnswered(line, selection, timeoutMs))) return true;
    }
  }
  return false;
}

/** Calls an address, within a turn of the line. Most are empty, so the wait for a sign of life is short. */
async function isAnswered(line: MbusLine, address: MeterAddress, timeoutMs?: number, retries = 0): Promise<boolean> {
  timeoutMs ??= CALL_CHARACTERS * line.characterMs + CALL_MARGIN_MS;
  const caller = new RemoteMeter(line, { address, timeoutMs }, NEVER_ABORTED);
  let failure = await caller.call(retries);
  // Noise would otherwise pass for a collision.
  if (failure?.kind === "garbled") failure = await caller.call(0);
  requireLink(failure);
  return failure?.kind !== "silence";
}

function requireLink(failure: ReadoutFailure | undefined): void {
  if (failure?.kind === "linkDown") throw new Refusal("unavailable", `The scan cannot go on: ${failure.reason}`);
}

function unconfirmed(identity: string): ReadoutFailure {
  const reason = `the answer has the number ${meterNumberOf(identity)}, to which no meter answers: ` +
    "more than one meter may have this address, or it cannot be selected by its number";
  return { kind: "garbled", scope: "device", reason, wasSent: true };
}

/** Throws a Refusal if even an address that no meter has is answered. A search by number would then never end. */
export async function requireQuietLine(line: MbusLine, timeoutMs?: number): Promise<void> {
  if (await probeAddress(line, secondaryAddress("EEEEEEEEEEEEEEEE"), timeoutMs) === undefined) return;
  throw new Refusal(
    "unavailable",
    "The line is noisy even when no meter is called. Check the baud rate and the wiring.",
  );
}
