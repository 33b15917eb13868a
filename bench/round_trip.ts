// Reads 10 holding registers over a pty from one libmodbus RTU server, with three clients taking turns.

import { type Latency, summarize } from "../cli/bench/statistics.ts";
import { buildC } from "../tests/interop/peers/build_c.ts";
import { percentile } from "./measure.ts";
import { chart, judgeRatio, printTable } from "./report.ts";
import { Child, rig } from "./rig.ts";
import { peerClients } from "./rtu_peers.ts";

const ROUNDS = Number(Deno.env.get("ROUNDS") ?? 5);
const [WARM_UP_REQUESTS, REQUESTS] = [10_000, 100_000];
const MAX_OF_LIBMODBUS = 1.05;
const MAX_TAIL_OF_MEDIAN = 6;

await using bench = await rig();
await using server = new Child([await buildC(new URL("../tests/interop/peers/libmodbus_server.c", import.meta.url))]);
const [, port] = await server.expect("stdout", /(.+)\n/);

async function outputOf([program, ...args]: string[], options?: Deno.CommandOptions): Promise<string> {
  const { success, stdout } = await new Deno.Command(program, { args, stderr: "inherit", ...options }).output();
  if (!success) throw new Error(`${program} has failed.`);
  return new TextDecoder().decode(stdout).trim();
}

async function timeSluice(): Promise<Latency> {
  const { executable, options } = bench.packed;
  const command = [executable, "bench", "round-trip", "--port", port, "--reads", `${REQUESTS}`, "--json"];
  return JSON.parse(await outputOf(command, options)).roundTrip.latency;
}

const peers = (await peerClients()).map(({ name, command }) => ({
  name,
  async time(): Promise<Latency> {
    const output = await outputOf([...command, port, `${WARM_UP_REQUESTS}`, `${REQUESTS}`, "0"]);
    return summarize(output.split("\n").map((timeUs) => Number(timeUs) / 1000));
  },
}));
const clients = [{ name: "Sluice", time: timeSluice }, ...peers].map((client) => ({
  ...client,
  rounds: [] as Latency[],
}));
for (let round = 0; round < ROUNDS; round++) {
  // The order rotates, so that no client always follows the same one.
  for (let turn = 0; turn < clients.length; turn++) {
    const { time, rounds } = clients[(round + turn) % clients.length];
    rounds.push(await time());
  }
}

const acrossRoundsUs = (rounds: Latency[], key: keyof Latency, share = 0.5): number =>
  1000 * percentile(rounds.map((round) => round[key]!), share);
printTable(
  ["Client", "p50, µs", "p99, µs", "p99.9, µs", "p50 by round, µs"],
  clients.map(({ name, rounds }) => [
    name,
    ...(["p50Ms", "p99Ms", "p999Ms"] as const).map((key) => acrossRoundsUs(rounds, key).toFixed(1)),
    [0, 1].map((share) => acrossRoundsUs(rounds, "p50Ms", share).toFixed(1)).join(" to "),
  ]),
);
const medians = clients.map(({ name, rounds }): [string, number] => [name, acrossRoundsUs(rounds, "p50Ms")]);
const [sluiceUs, libmodbusUs] = medians.map(([, timeUs]) => timeUs);
judgeRatio("median against libmodbus", sluiceUs / libmodbusUs, MAX_OF_LIBMODBUS);
judgeRatio("p99.9 against its median", acrossRoundsUs(clients[0].rounds, "p999Ms") / sluiceUs, MAX_TAIL_OF_MEDIAN);
chart("Round trip, median, µs", medians, MAX_OF_LIBMODBUS * libmodbusUs);
