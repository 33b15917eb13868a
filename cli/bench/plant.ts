// A whole gateway in a process of its own. This process plays its devices and its broker.

import { Buffer } from "node:buffer";
import { join } from "node:path";
import { formatEndpoint } from "../../core/base/endpoint.ts";
import { UserError } from "../../core/base/errors.ts";
import { counted } from "../../core/base/text.ts";
import { STATUS_SOCKET } from "../../core/gateway/state_directory.ts";
import { listenTcp, type ModbusListener } from "../../drivers/modbus/listeners.ts";
import { createTables, respond } from "../../drivers/modbus/protocol/responder.ts";
import { askStatus } from "../ask_gateway.ts";
import { startDemoBroker } from "../demo_broker.ts";
import { HelperProcess } from "./helper_process.ts";
import { PLANT_POINTS, PlantLedger, POINT_NAMES } from "./plant_ledger.ts";
import { type ProcessUse, usageOf } from "./process_use.ts";
import { type Result, showNumber } from "./report.ts";
import { makeScratch } from "./scratch.ts";

const EVERY_MS = 100;
const WARM_UP_SECONDS = 2;
const DRAIN_PATIENCE_MS = 10_000;
const MAX_SOCKET_PATH_BYTES = 107;
const STATUS_TIMEOUT_MS = 30_000;
/** Of one core. Beyond it, the simulated devices may be what is late. */
const BUSY_SIMULATORS_PERCENT = 80;

interface Reading {
  atMs: number;
  gateway: ProcessUse;
  simulators: ProcessUse;
  served: number;
  delivered: number;
  failedPolls: number;
}

export async function measurePlant(
  { devices, seconds, parentDirectory }: { devices: number; seconds: number; parentDirectory: string | undefined },
  signal: AbortSignal,
): Promise<Result> {
  await using cleanUp = new AsyncDisposableStack();
  const scratch = cleanUp.use(await makeScratch(parentDirectory));
  const stateDir = join(scratch.path, "state");
  if (Buffer.byteLength(join(stateDir, STATUS_SOCKET)) > MAX_SOCKET_PATH_BYTES) {
    throw new UserError(
      `${scratch.place.directory} is too long a path for the gateway's socket. Give a shorter --dir.`,
    );
  }
  const ledger = new PlantLedger(devices);
  const hosts: string[] = [];
  for (let device = 0; device < devices; device++) {
    hosts.push(formatEndpoint(cleanUp.adopt(await simulateDevice(ledger, device), (each) => each.close()).endpoint));
  }
  let firstMessageMs: number | undefined;
  const broker = await startDemoBroker((topic, payload) => {
    firstMessageMs ??= performance.now();
    ledger.receive(Number(/\/d(\d+)\/data$/.exec(topic)?.[1]), payload);
  });
  cleanUp.defer(() => broker.close());
  const configFile = join(scratch.path, "sluice.yaml");
  await Deno.writeTextFile(configFile, plantConfig(hosts, broker.port));

  const startedMs = performance.now();
  const gateway = cleanUp.use(new HelperProcess("gateway", ["--config", configFile], signal));
  await gateway.until("deliver from every device", () => ledger.hasHeardFromAll || undefined);
  await gateway.runFor(Math.min(seconds, WARM_UP_SECONDS) * 1000);
  const take = (): Reading => ({
    atMs: performance.now(),
    gateway: usageOf(gateway.pid),
    simulators: usageOf(Deno.pid),
    ...ledger.counts,
  });
  // The gateway is asked outside the readings, so that answering does not count as its work.
  const pollsBefore = await countPolls(stateDir);
  const before = take();
  await gateway.runFor(seconds * 1000);
  const after = take();
  const pollsAfter = await countPolls(stateDir);
  const lostMessages = await drain(gateway, ledger.mark());

  const elapsedSeconds = (after.atMs - before.atMs) / 1000;
  const cpuPercentOf = (who: "gateway" | "simulators"): number =>
    100 * (after[who].cpuSeconds - before[who].cpuSeconds) / elapsedSeconds;
  const { residentMb, peakResidentMb, writtenBytes } = after.gateway;
  // A backlog from the start may drain meanwhile, and must not lift the rate above that of the polls.
  const deliveredMessages = Math.min(after.delivered - before.delivered, after.served - before.served);
  const figures = {
    ...scratch.place,
    devices,
    seconds: elapsedSeconds,
    startToFirstMessageMs: firstMessageMs! - startedMs,
    duePolls: pollsAfter.due - pollsBefore.due,
    missedPolls: pollsAfter.skipped - pollsBefore.skipped + after.failedPolls - before.failedPolls,
    pointsPerSecond: deliveredMessages * PLANT_POINTS / elapsedSeconds,
    verifiedMessages: ledger.counts.delivered,
    wrongMessages: ledger.counts.wrongMessages,
    duplicateMessages: ledger.counts.duplicates,
    lostMessages,
    cpuPercent: cpuPercentOf("gateway"),
    residentMb,
    peakResidentMb,
    writtenBytesPerSecond: writtenBytes === null
      ? null
      : (writtenBytes - before.gateway.writtenBytes!) / elapsedSeconds,
    simulatorsCpuPercent: cpuPercentOf("simulators"),
  };
  const { verifiedMessages, wrongMessages, duplicateMessages, writtenBytesPerSecond, simulatorsCpuPercent } = figures;
  const damage = `${wrongMessages} wrong, ${lostMessages} lost`;
  return {
    title: `Plant: ${counted(devices, "Modbus TCP device")} of ${PLANT_POINTS} points every ${EVERY_MS} ms, ` +
      `through a store in ${scratch.description} to a broker`,
    figures,
    rows: [
      ["Missed polls", `${figures.missedPolls} of ${figures.duePolls}`],
      ["Delivered", `${showNumber(figures.pointsPerSecond)} points a second, for ${showNumber(elapsedSeconds)} s`],
      ["Messages", `${verifiedMessages} verified, ${damage}, ${duplicateMessages} repeated`],
      ["CPU", `${showNumber(figures.cpuPercent)} % of one core`],
      ["Resident memory", `${showNumber(residentMb)} MB, at most ${showNumber(peakResidentMb)} MB`],
      [
        "Written to disk",
        writtenBytesPerSecond === null
          ? "this kernel does not count it"
          : `${showNumber(writtenBytesPerSecond / 1000)} kB a second`,
      ],
      ["Start to first message", `${showNumber(figures.startToFirstMessageMs)} ms`],
      ["Not counted above", `${showNumber(simulatorsCpuPercent)} % of one core for the simulators and the broker`],
    ],
    notes: [
      ...scratch.notes,
      ...simulatorsCpuPercent > BUSY_SIMULATORS_PERCENT
        ? ["The simulators were near their own limit, so a missed poll may be their fault. Use fewer --devices."]
        : [],
    ],
    faults: wrongMessages + lostMessages === 0 ? [] : [`Of the plant's messages at the broker: ${damage}.`],
  };
}

function simulateDevice(ledger: PlantLedger, device: number): Promise<ModbusListener> {
  const tables = createTables(PLANT_POINTS);
  return listenTcp({ hostname: "127.0.0.1", port: 0 }, "tcp", (_unitId, pdu) => {
    ledger.serve(device, tables.holding);
    return respond(tables, pdu);
  });
}

function plantConfig(hosts: string[], brokerPort: number): string {
  const points = Object.fromEntries(POINT_NAMES.map((name, address) => [name, { table: "holding", address }]));
  // With a retry, one poll could take two of the ledger's replies.
  const entry = (host: string): object => ({ driver: "modbus", host, everyMs: EVERY_MS, retries: 0, points });
  return JSON.stringify({
    gateway: { account: "bench", id: "gateway", stateDir: "state" },
    mqtt: { url: `mqtt://127.0.0.1:${brokerPort}` },
    devices: Object.fromEntries(hosts.map((host, device) => [`d${device}`, entry(host)])),
  });
}

async function countPolls(stateDir: string): Promise<{ due: number; skipped: number }> {
  const { devices } = await askStatus(stateDir, STATUS_TIMEOUT_MS);
  const sum = (name: string): number => Object.values(devices).reduce((sum, { counters }) => sum + counters[name], 0);
  return { due: sum("polls") + sum("overruns"), skipped: sum("overruns") };
}

/** Waits for as long as messages keep arriving, and resolves to how many never did. */
async function drain(gateway: HelperProcess, countOutstanding: () => number): Promise<number> {
  let outstanding = countOutstanding();
  for (let stopMs = performance.now() + DRAIN_PATIENCE_MS; outstanding > 0 && performance.now() < stopMs;) {
    await gateway.runFor(EVERY_MS);
    const left = countOutstanding();
    if (left < outstanding) stopMs = performance.now() + DRAIN_PATIENCE_MS;
    outstanding = left;
  }
  return outstanding;
}
