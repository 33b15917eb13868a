// Finding the meters on a bus, by their primary addresses or by their numbers (sections 7.2 and 7.3).

import { Refusal } from "../../core/base/errors.ts";
import type { MbusLine } from "./line.ts";
import { type ReadoutFailure, RemoteMeter } from "./meter.ts";
import { type MeterAddress, NUMBER_DIGITS, secondaryAddress } from "./protocol/addresses.ts";

/** Something has answered at `address`: one meter, or else there is a `fault`. */
export type FoundMeter = { address: MeterAddress } & ({ identity: string } | { fault: ReadoutFailure });

const NEVER_ABORTED = new AbortController().signal;
// The longest request, a selection, and the standard's 330 bit times.
const CALL_CHARACTERS = 17 + 30;
// The standard's 50 ms, and as much again for a converter.
const CALL_MARGIN_MS = 100;

/** Asks who is at an address. Throws a Refusal if the link is down. */
export async function probeAddress(
  line: MbusLine,
  address: MeterAddress,
  timeoutMs?: number,
): Promise<FoundMeter | undefined> {
  // Most addresses are empty, so the wait for a sign of life is short, and that for a telegram the usual one.
  const callMs = timeoutMs ?? CALL_CHARACTERS * line.characterMs + CALL_MARGIN_MS;
  const [caller, reader] = [callMs, timeoutMs].map((timeoutMs) =>
    new RemoteMeter(line, { address, timeoutMs }, NEVER_ABORTED)
  );
  const answer = await line.turn(NEVER_ABORTED, async () => {
    let failure = await caller.call(0);
    // Noise would otherwise pass for a collision.
    if (failure?.kind === "garbled") failure = await caller.call(0);
    return failure === undefined || failure.kind === "garbled" ? await reader.nextTelegram(1) : failure;
  });
  if ("identity" in answer!) return { address, identity: answer.identity };
  if (answer!.kind === "linkDown") throw new Refusal("unavailable", `The scan cannot go on: ${answer!.reason}`);
  return answer!.kind === "silence" ? undefined : { address, fault: answer! };
}

/**
 * Selects each first digit in turn, and goes on to the next digit wherever several meters answer. `onProgress` gets the
 * digits that are about to be tried.
 */
export async function* searchNumbers(
  line: MbusLine,
  timeoutMs: number | undefined,
  onProgress: (digits: string) => void,
  knownDigits = "",
): AsyncGenerator<FoundMeter> {
  for (let digit = 0; digit <= 9; digit++) {
    const digits = knownDigits + digit;
    onProgress(digits);
    const found = await probeAddress(line, secondaryAddress(digits), timeoutMs);
    if (found === undefined) continue;
    const isCollision = "fault" in found && found.fault.kind === "garbled";
    if (isCollision && digits.length < NUMBER_DIGITS) yield* searchNumbers(line, timeoutMs, onProgress, digits);
    else yield found;
  }
}

/** Throws a Refusal if even an address that no meter has is answered. A search by number would then never end. */
export async function requireQuietLine(line: MbusLine, timeoutMs?: number): Promise<void> {
  if (await probeAddress(line, secondaryAddress("EEEEEEEEEEEEEEEE"), timeoutMs) === undefined) return;
  throw new Refusal(
    "unavailable",
    "The line is noisy even when no meter is called. Check the baud rate and the wiring.",
  );
}
