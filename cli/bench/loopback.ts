// A serial port whose output is wired to its input: short bursts for the latency, and then a stream.

import { UserError } from "../../core/base/errors.ts";
import { counted } from "../../core/base/text.ts";
import { sleep, waitAtMost } from "../../core/base/timing.ts";
import { characterTimeMs, type SerialSettings } from "../../core/pipeline/link/serial_settings.ts";
import { SerialError } from "../../core/pipeline/link/serial_error.ts";
import { LinkedPort } from "../../transports/serial/linked_port.ts";
import { Echoes } from "./echoes.ts";
import { type ReportRow, type Result, showLatency, showNumber } from "./report.ts";
import { summarize } from "./statistics.ts";
import { findDamage, randomStream } from "./stream_damage.ts";
import { NOT_PACED, outrunsWire, wireOf, wireUse, withoutWire } from "./wire.ts";

/** As long as a Modbus request. */
const BURST_BYTES = 8;
const FIRST_ATTEMPTS = 3;
const MAX_BURSTS = 100_000;
/** The stream is compared afterwards, so this bounds the memory. */
const MAX_STREAM_BYTES = 16 * 1024 * 1024;
const CHUNK_BYTES = 4096;
/** How far the stream is written ahead of the wire. The kernel's whole buffer would last minutes at a low rate. */
const LEAD_MS = 200;
/** After this and a burst's own time with nothing, what is missing counts as lost. */
const QUIET_MS = 500;

interface Line {
  port: LinkedPort;
  echoes: Echoes;
  dataBits: number;
  characterMs: number;
  quietMs: number;
  signal: AbortSignal;
}

export async function measureLoopback(
  { serial, seconds, isPaced }: { serial: SerialSettings; seconds: number; isPaced: boolean },
  signal: AbortSignal,
): Promise<Result> {
  const port = new LinkedPort(serial, { owner: "sluice bench" });
  try {
    await port.opened;
    const characterMs = characterTimeMs((await port.status()).settings);
    const echoes = new Echoes(port, 2 * MAX_STREAM_BYTES, signal);
    const quietMs = QUIET_MS + BURST_BYTES * characterMs;
    return await measure({ port, echoes, dataBits: serial.dataBits, characterMs, quietMs, signal }, serial, {
      phaseMs: seconds * 1000 / 2,
      isPaced,
    });
  } catch (error) {
    throw error instanceof SerialError ? new UserError(error.message) : error;
  } finally {
    await port.close();
  }
}

async function measure(
  line: Line,
  { path, baud }: SerialSettings,
  { phaseMs, isPaced }: { phaseMs: number; isPaced: boolean },
): Promise<Result> {
  const { port, characterMs } = line;
  const wire = wireOf(port.link, isPaced);
  const { timesMs, damagedBursts } = await sendBursts(line, path, phaseMs);
  const latency = summarize(timesMs);
  const burstMs = BURST_BYTES * characterMs;
  const whyNoWire = typeof wire === "string" ? wire : outrunsWire(latency.minMs, burstMs) ? NOT_PACED : undefined;
  const { sentBytes, received, seconds } = await sendStream(line, phaseMs, whyNoWire === undefined);
  const damage = findDamage(randomStream(line.dataBits)(sentBytes), received);
  const { lostBytes, corruptBytes, extraBytes } = damage;
  const bytesPerSecond = (sentBytes - lostBytes - corruptBytes) / seconds;
  const use = whyNoWire === undefined
    ? wireUse({ charactersMs: characterMs, silencesMs: 0 }, bytesPerSecond, "bytes")
    : withoutWire(whyNoWire);
  const { counters: { sentBytes: _sent, receivedBytes: _received, ...driverErrors }, lowLatency, warnings } = await port
    .status();
  const driverCounts = Object.entries(driverErrors).map(([name, count]) => `${count} ${name}`).join(", ");
  const harm = `${lostBytes} lost, ${corruptBytes} corrupt, ${extraBytes} extra`;
  const isSound = damagedBursts + lostBytes + corruptBytes + extraBytes === 0;
  const rows: (ReportRow | false)[] = [
    [`Burst of ${BURST_BYTES} bytes`, showLatency(latency)],
    use.figures !== null && ["  of which on the wire", `${showNumber(burstMs)} ms`],
    ["Damaged bursts", `${damagedBursts} of ${damagedBursts + timesMs.length}`],
    ["Stream", `${showNumber(bytesPerSecond)} intact bytes a second, for ${showNumber(seconds)} s`],
    ["Bytes", `${sentBytes} sent, ${harm}`],
    ...use.rows,
    driverCounts !== "" && ["The driver's errors", driverCounts],
    ["Low-latency mode", lowLatency],
  ];
  return {
    title: `Loopback: ${path} at ${baud} baud`,
    figures: {
      port: path,
      baud,
      lowLatency,
      latency,
      damagedBursts,
      seconds,
      sentBytes,
      ...damage,
      bytesPerSecond,
      wire: use.figures,
      driverErrors,
    },
    rows: rows.filter((row) => row !== false),
    notes: [...use.notes, ...warnings.map((warning) => `Warning: ${warning}`)],
    faults: isSound ? [] : [
      `${path} damaged ${counted(damagedBursts, "burst")}, and of the stream's bytes: ${harm}. ` +
      "Check the plug and the cable, or try a lower --baud.",
    ],
  };
}

async function sendBursts(
  { port, echoes, dataBits, quietMs }: Line,
  path: string,
  durationMs: number,
): Promise<{ timesMs: number[]; damagedBursts: number }> {
  const next = randomStream(dataBits);
  const timesMs: number[] = [];
  let damagedBursts = 0;
  let heardBytes = 0;
  const stopMs = performance.now() + durationMs;
  while (timesMs.length === 0 || (performance.now() < stopMs && timesMs.length < MAX_BURSTS)) {
    const burst = next(BURST_BYTES);
    const startMs = performance.now();
    // Flow control may hold a write for ever, and a failure of the port reaches the reader too.
    port.write(burst).catch(() => {});
    await echoes.waitFor(BURST_BYTES, quietMs);
    const echo = echoes.take();
    heardBytes += echo.length;
    if (echo.length === BURST_BYTES && echo.every((byte, index) => byte === burst[index])) {
      timesMs.push(echoes.lastArrivalMs - startMs);
      continue;
    }
    // Stopping here also spares a device that is connected by mistake.
    if (++damagedBursts === FIRST_ATTEMPTS && timesMs.length === 0) throw noLoop(path, heardBytes);
    // What comes late must not spoil the next burst.
    await echoes.waitFor(BURST_BYTES, quietMs / 10);
    echoes.take();
  }
  return { timesMs, damagedBursts };
}

function noLoop(path: string, heardBytes: number): UserError {
  return new UserError(
    heardBytes === 0
      ? `Nothing came back on ${path}. Fit a loopback plug, which joins TX to RX: pins 2 and 3 of a DE-9.`
      : `What came back on ${path} is not what was sent. Disconnect any device, check the plug, or try a lower --baud.`,
  );
}

async function sendStream(
  { port, echoes, dataBits, characterMs, quietMs, signal }: Line,
  durationMs: number,
  hasWire: boolean,
): Promise<{ sentBytes: number; received: Uint8Array; seconds: number }> {
  const next = randomStream(dataBits);
  let sentBytes = 0;
  const startMs = performance.now();
  while (sentBytes < MAX_STREAM_BYTES && performance.now() - startMs < durationMs) {
    signal.throwIfAborted();
    const dueBytes = hasWire ? BURST_BYTES + (performance.now() - startMs + LEAD_MS) / characterMs : Infinity;
    const count = Math.floor(Math.min(dueBytes - sentBytes, CHUNK_BYTES, MAX_STREAM_BYTES - sentBytes));
    let isWritten = false;
    await waitAtMost(quietMs + count * characterMs, port.write(next(count)).then(() => isWritten = true));
    if (!isWritten) throw new UserError("The port has stopped sending. With RTS/CTS, the plug must join those too.");
    sentBytes += count;
    // A write that the kernel takes at once would otherwise never let the reader run.
    await sleep(count < CHUNK_BYTES ? LEAD_MS / 10 : 0, signal);
  }
  await echoes.waitFor(sentBytes, quietMs);
  // Extra bytes make up the count before the stream's own last ones have come.
  await echoes.waitFor(2 * sentBytes, quietMs / 5);
  const endMs = echoes.count > 0 ? echoes.lastArrivalMs : performance.now();
  return { sentBytes, received: echoes.take(), seconds: (endMs - startMs) / 1000 };
}
