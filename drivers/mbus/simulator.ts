// A simulated bus on a pty or behind a simulated converter, and a heat meter to put on it.

import type { Endpoint } from "../../core/base/endpoint.ts";
import { attempt } from "../../core/base/attempt.ts";
import { Mutex } from "../../core/base/mutex.ts";
import { sleep } from "../../core/base/timing.ts";
import { RingBuffer } from "../../core/pipeline/link/ring_buffer.ts";
import { characterTimeMs } from "../../core/pipeline/link/serial_settings.ts";
import { serveTcp } from "../../transports/net/serve_tcp.ts";
import { USUAL_LINE } from "./line.ts";
import { secondaryToBytes } from "./protocol/addresses.ts";
import { ControlInformation, frameAt } from "./protocol/frames.ts";
import { answerOfBus, type SimulatedMeter } from "./protocol/simulated_bus.ts";

export interface SimulatedLine {
  meters: readonly SimulatedMeter[];
  /** With this, bytes take as long as they would on the wire. */
  baud?: number;
  echoes?: boolean;
}

export interface RunningBus extends AsyncDisposable {
  /** The pty's path, or the converter's address and port. */
  place: string;
}

const PIECE_BYTES = 16;
const MAX_WAITING_REQUESTS = 16;
/** The maker "SLU", version 1, and heat as the medium. */
const MAKER_VERSION_MEDIUM = "954D0104";
const POWER_W = 36_000;

/** The two telegrams of a heat meter that has been running for `seconds`. */
export function heatMeterTelegrams(meterNumber: string, seconds: number): Uint8Array[] {
  const header = [ControlInformation.variableData, ...secondaryToBytes(meterNumber + MAKER_VERSION_MEDIUM), 0, 0, 0, 0];
  const int32 = (head: string, value: number): string => head + new Uint8Array(Int32Array.of(value).buffer).toHex();
  const present = [
    int32("0403", 12_345_600 + POWER_W * seconds / 3600), // Energy in Wh
    int32("0413", 654_321 + seconds / 3.6), // Volume in litres
    int32("042b", POWER_W),
    int32("043b", 1000), // Flow in l/h
    "0259521c", // Flow temperature: 72.50 °C
    "055f00002542", // Return temperature: 41.25 °C, as a float
    "0b61253100", // Their difference: 31.25 K, in BCD
    int32("0422", 8760 + seconds / 3600), // Hours on
    "02fd170000", // Error flags
    "1f",
  ];
  const stored = [
    "426c5f3c", // The last due date: 31 December 2026
    int32("4406", 11_000), // Energy then, in kWh
    int32("4413", 600_000), // Volume then
    int32("841006", 2345), // Energy at tariff 1
    int32("142b", 48_500), // The highest power
    "0c7878563412", // Fabrication number
  ];
  return [present, stored].map((records) => Uint8Array.of(...header, ...Uint8Array.fromHex(records.join(""))));
}

export async function simulateOnPty(line: SimulatedLine): Promise<RunningBus> {
  const { servePty } = await import("../../transports/serial/pty_device.ts");
  const [ring, closing] = [new RingBuffer(), new AbortController()];
  // If nobody is reading the port, the answer is lost as it would be on a wire.
  const receive = busEnd(line, (bytes) => attempt(() => pty.write(bytes)), closing.signal);
  const pty = servePty(ring, () => {
    receive(ring.copyTo(new Uint8Array(ring.length), 0));
    ring.clear();
  });
  return { place: pty.path, [Symbol.asyncDispose]: () => Promise.resolve((closing.abort(), pty.close())) };
}

export function simulateConverter(line: SimulatedLine, endpoint: Endpoint): Promise<RunningBus> {
  return serveTcp(endpoint, (socket, closed) => busEnd(line, (bytes) => socket.write(bytes), closed));
}

/** Returns what takes the master's bytes. */
function busEnd(
  { meters, baud, echoes }: SimulatedLine,
  send: (bytes: Uint8Array<ArrayBuffer>) => unknown,
  closing: AbortSignal,
): (chunk: Uint8Array) => void {
  const wire = new Mutex(MAX_WAITING_REQUESTS);
  const sendPaced = async (answer: Uint8Array, requestBytes: number): Promise<void> => {
    const [startMs, characterMs] = [performance.now(), characterTimeMs({ ...USUAL_LINE, baud: baud! })];
    for (let sent = 0; sent < answer.length; sent += PIECE_BYTES) {
      const piece = answer.slice(sent, sent + PIECE_BYTES);
      // A meter waits for at least one character before it answers.
      const dueMs = startMs + (requestBytes + 1 + sent + piece.length) * characterMs;
      await sleep(Math.max(0, dueMs - performance.now()), closing);
      if (!closing.aborted) send(piece);
    }
  };
  let unread = new Uint8Array();
  return (chunk) => {
    if (echoes) send(Uint8Array.from(chunk));
    unread = Uint8Array.from([...unread, ...chunk]);
    for (let found; (found = frameAt(unread)) !== "incomplete";) {
      unread = unread.subarray(found === "noise" ? 1 : found.length);
      if (found === "noise" || found.frame === "acknowledgement") continue;
      const [answer, requestBytes] = [answerOfBus(meters, found.frame), found.length];
      if (baud !== undefined) wire.run(() => sendPaced(answer, requestBytes)).catch(() => {});
      else if (answer.length > 0) send(answer);
    }
  };
}
