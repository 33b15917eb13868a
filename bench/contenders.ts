// The programs that do the plant's job. Each has a broker and devices of its own, so that several can run side by side.

import { join } from "node:path";
import { v8Argument } from "../core/base/v8_flags.ts";
import { execute } from "../scripts/build.ts";
import { buildC } from "../tests/interop/peers/build_c.ts";
import { plantDevices } from "./plant_load.ts";
import { type Rig, rig } from "./rig.ts";

/** The path of the packed executable of release 0.2.0, against which most targets are set. */
export const BASELINE: string | undefined = Deno.env.get("BASELINE");

export type ContenderName = keyof typeof COMMANDS;

export interface Contender {
  name: ContenderName;
  bench: Rig;
  command: string[];
  deviceCount: number;
}

const portsOf = ({ brokerPort }: Rig, hosts: string[]): string[] =>
  [`:${brokerPort}`, ...hosts].map((host) => host.split(":")[1]);
const sluice = (bench: Rig, hosts: string[]): string[] =>
  bench.commandFor("plant", { mqtt: { url: bench.brokerUrl }, devices: plantDevices(hosts) });

const COMMANDS = {
  "Sluice": sluice,
  "Baseline": sluice,
  "C floor": async (bench: Rig, hosts: string[]): Promise<string[]> => [
    await buildC(new URL("./floor.c", import.meta.url), []),
    ...portsOf(bench, hosts),
  ],
  "Bare loop": async (bench: Rig, hosts: string[]): Promise<string[]> => {
    const script = join(bench.path, "bare_loop.js");
    await execute(Deno.execPath(), ["bundle", "--quiet", "--output", script, "bench/bare_loop.ts"]);
    const runtime = [Deno.execPath(), "run", "-A", "--no-config", "--no-lock", "--no-npm", v8Argument()];
    return ["env", "MALLOC_ARENA_MAX=1", "DENO_NO_UPDATE_CHECK=1", ...runtime, script, ...portsOf(bench, hosts)];
  },
  "Node-RED": async (bench: Rig, hosts: string[]): Promise<string[]> =>
    (await import("./node_red.ts")).nodeRedCommand(join(bench.path, "node-red"), hosts, bench.brokerPort),
};

/** Leaves out the baseline if there is none, and the contenders that `WITHOUT` names. */
export async function setUp(
  names: readonly ContenderName[],
  deviceCount: number,
  resources: AsyncDisposableStack,
): Promise<Contender[]> {
  const leftOut = [...Deno.env.get("WITHOUT")?.split(",") ?? [], ...BASELINE === undefined ? ["Baseline"] : []];
  const contenders: Contender[] = [];
  for (const name of names.filter((name) => !leftOut.includes(name))) {
    const bench = resources.use(await rig(name === "Baseline" ? BASELINE : undefined));
    const command = await COMMANDS[name](bench, await bench.modbusServers(deviceCount));
    contenders.push({ name, bench, command, deviceCount });
  }
  return contenders;
}
