// Reads 10 holding registers over a pty from one libmodbus RTU server, with three clients taking turns.
// Exits with 1 if Sluice misses its target.

import { join } from "node:path";
import { execute, ROOT, V8_FLAGS } from "../scripts/build.ts";
import { buildC } from "../tests/interop/peers/build_c.ts";
import { percentile } from "./measure.ts";
import { judge } from "./report.ts";

const ROUNDS = 12;
const WARM_UP_REQUESTS = 5000;
const TIMED_REQUESTS = 5000;
const TARGET_RATIO = 1.5;
const MODBUS_SERIAL = "modbus-serial@8.0.25";

interface Client {
  name: string;
  command: string[];
  /** Times of each round. */
  roundsUs: number[][];
}

async function installModbusSerial(): Promise<string> {
  const directory = join(ROOT, ".cache", MODBUS_SERIAL);
  const flags = ["--prefix", directory, "--prefer-offline", "--no-audit", "--no-fund", "--loglevel=error"];
  await execute("npm", ["install", ...flags, MODBUS_SERIAL]);
  return directory;
}

function report(clients: Client[]): number {
  const pooled = clients.map(({ roundsUs }) => roundsUs.flat());
  const ratios = pooled.map((timesUs) => percentile(timesUs, 0.5) / percentile(pooled[0], 0.5));
  console.log(`${ROUNDS} rounds of ${TIMED_REQUESTS} timed requests for each client. Times in microseconds.\n`);
  console.log("| Client | p50 | p99 | p99.9 | p50 by round | p50 / libmodbus |\n|---|---|---|---|---|---|");
  clients.forEach(({ name, roundsUs }, index) => {
    const medians = roundsUs.map((timesUs) => percentile(timesUs, 0.5));
    const cells = [
      name,
      ...[0.5, 0.99, 0.999].map((fraction) => percentile(pooled[index], fraction).toFixed(1)),
      `${Math.min(...medians).toFixed(1)} to ${Math.max(...medians).toFixed(1)}`,
      ratios[index].toFixed(2),
    ];
    console.log(`| ${cells.join(" | ")} |`);
  });
  return ratios[1];
}

const clients: Client[] = [
  { name: "libmodbus (C)", command: [await buildC(new URL("./libmodbus_client.c", import.meta.url))] },
  { name: "Sluice", command: [Deno.execPath(), "run", "-A", V8_FLAGS, "bench/sluice_client.ts"] },
  { name: "modbus-serial (Node)", command: ["node", "bench/modbus_serial_client.mjs", await installModbusSerial()] },
].map((client) => ({ ...client, roundsUs: [] }));

const serverProgram = await buildC(new URL("../tests/interop/peers/libmodbus_server.c", import.meta.url));
await using server = new Deno.Command(serverProgram, { stdout: "piped" }).spawn();
const port = new TextDecoder().decode((await server.stdout.getReader().read()).value).trim();

for (let round = 0; round < ROUNDS; round++) {
  // The order rotates, so that no client always follows the same one.
  for (let turn = 0; turn < clients.length; turn++) {
    const { command: [program, ...args], roundsUs } = clients[(round + turn) % clients.length];
    const output = await execute(program, [...args, port, `${WARM_UP_REQUESTS}`, `${TIMED_REQUESTS}`]);
    roundsUs.push(output.split("\n").map(Number));
  }
}

const ratio = report(clients);
console.log();
judge(`a median of at most ${TARGET_RATIO} x libmodbus`, ratio <= TARGET_RATIO);
