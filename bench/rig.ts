// The packed executable with Mosquitto and libmodbus around it, from the interop tests' own set-up.

import { createReadStream } from "node:fs";
import { basename } from "node:path";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";
import { buildC } from "../tests/interop/peers/build_c.ts";

// The tests' helpers have no types, so they are loaded out of the type checker's sight.
const [basics, processes, { faultyProxy }, peers, { liveBus }] = await Promise.all(
  ["support/basics.ts", "support/process.ts", "support/faulty_proxy.ts", "interop/peers.ts", "support/live_bus.ts"].map(
    (path) => import(fileURLToPath(new URL(`../tests/${path}`, import.meta.url))),
  ),
);

export const pause: (delayMs: number) => Promise<void> = basics.pause;

/** Calls `action` ten times a second, and returns what ends that. */
export function repeat(action: () => unknown): () => void {
  const timer = setInterval(action, 100);
  return () => clearInterval(timer);
}

/** Disposing of it kills it. */
export interface Child extends AsyncDisposable {
  child: Deno.ChildProcess;
  lines: string[];
  ended: Promise<unknown>;
  /** Waits up to some seconds. */
  expect(stream: "stdout" | "stderr", pattern: RegExp): Promise<RegExpExecArray>;
  stop(signal?: Deno.Signal): Promise<unknown>;
}
export const Child: new (command: string[], options?: Deno.CommandOptions) => Child = processes.Process;

export interface RunningSluice extends Child {
  pid: number;
  // deno-lint-ignore no-explicit-any
  api(method: string, path: string, body?: unknown): Promise<{ status: number; body: any }>;
}

export interface Arrival {
  /** Epoch time at the subscriber. */
  atMs: number;
  topic: string;
  payload: string;
}

/** What mosquitto_sub gets on the devices' topics. It goes to a file, so that the benchmark itself stays idle. */
export interface Recording extends AsyncDisposable {
  /** Resolves once something has arrived. */
  first(): Promise<void>;
  /** Ends the recording. */
  arrivals(): AsyncIterable<Arrival>;
}

export interface Rig extends AsyncDisposable {
  /** A temporary directory. It must be on the disk that is to be measured: set TMPDIR. */
  path: string;
  /** The packed executable, and what to run it with. */
  packed: { executable: string; options: Deno.CommandOptions };
  brokerPort: number;
  brokerUrl: string;
  /** With these sections of the configuration. Resolves once its API answers. */
  start(sections: object): Promise<RunningSluice>;
  /** For `spawn`: runs Sluice with a state directory of this name. */
  commandFor(name: string, sections: object): string[];
  /** Disposing of it is a SIGTERM. */
  spawn(command: string[]): AsyncDisposable & { pid: number };
  /** Of one device, or of all. Without `subtopic`, it has their readings. */
  record(device?: string, subtopic?: string): Promise<Recording>;
  /** Resolves to the addresses of the servers of libmodbus_plant.c. */
  modbusServers(count: number, hasFloats?: boolean): Promise<string[]>;
  /** Resolves to the sections of the manual's bus, whose simulated devices run in real time from then on. */
  bus(brokerUrl: string): Promise<{ mqtt: object; devices: Record<string, object> }>;
  signalServers(signal: Deno.Signal): void;
  brokerProxy(
    roundTripMs?: number,
  ): Promise<{ port: number; carried: { bytes: number }; hit(fault: "cut" | "blackHole" | "lostReplies"): void }>;
}

/** `executable` is another build to measure, such as an earlier release. `brokerConfig` has lines for Mosquitto. */
export async function rig(executable?: string, brokerConfig: string[] = []): Promise<Rig> {
  const resources = new AsyncDisposableStack();
  const directory = resources.use(basics.tempDirectory());
  const packed = await peers.installPacked(directory, { source: executable });
  const broker = resources.use(await peers.startMosquitto(directory, undefined, brokerConfig));
  let recordings = 0;
  let servers: Child;
  return {
    path: directory.path,
    packed,
    brokerPort: broker.port,
    brokerUrl: broker.url,
    async start(sections): Promise<RunningSluice> {
      const sluice = resources.use(await packed.start(sections));
      return Object.assign(sluice, { pid: sluice.child.pid });
    },
    commandFor(name, sections): string[] {
      const common = { gateway: { account: "acme", id: "gw1", stateDir: name }, http: { listen: "127.0.0.1:0" } };
      const file = directory.write(`${name}.yaml`, JSON.stringify({ ...common, ...sections }, null, 1));
      return [packed.executable, "run", "--config", file];
    },
    spawn(command): AsyncDisposable & { pid: number } {
      const process = resources.use(
        new Child(command, { env: { SLUICE_RUNTIME_DIR: packed.options.env.SLUICE_RUNTIME_DIR } }),
      );
      return { pid: process.child.pid, [Symbol.asyncDispose]: async () => void await process.stop() };
    },
    record: (device = "+", subtopic = "data") =>
      record(broker, `acme/gw1/${device}/${subtopic}`, directory.file(`recorder${recordings++}`)),
    async modbusServers(count, hasFloats): Promise<string[]> {
      const program = await buildC(new URL("./libmodbus_plant.c", import.meta.url));
      servers = resources.use(new Child([program, `${count}`, ...hasFloats ? ["floats"] : []]));
      await servers.expect("stdout", /ready\n/);
      return servers.lines.slice(0, count).map((port) => `127.0.0.1:${port}`);
    },
    async bus(brokerUrl): ReturnType<Rig["bus"]> {
      const bus = resources.use(await liveBus(brokerUrl));
      bus.runTimetable();
      return bus.config;
    },
    signalServers: (signal) => servers.child.kill(signal),
    brokerProxy: async (roundTripMs) => resources.use(await faultyProxy(broker.port, roundTripMs)),
    [Symbol.asyncDispose]: () => resources.disposeAsync(),
  };
}

async function record(broker: Child & { port: number }, filter: string, path: string): Promise<Recording> {
  const clientId = basename(path);
  const command = `exec mosquitto_sub -h 127.0.0.1 -p ${broker.port} -i ${clientId} -t ${filter} -F '%U %t %p'`;
  const subscriber = new Child(["sh", "-c", `${command} >"$0"`, path]);
  await broker.expect("stderr", new RegExp(`${clientId} 0 `));
  return {
    async first(): Promise<void> {
      for (let waitedMs = 0; Deno.statSync(path).size === 0; waitedMs += 100) {
        if (waitedMs > 60_000) throw new Error("Nothing has reached the broker.");
        await pause(100);
      }
    },
    async *arrivals(): AsyncIterable<Arrival> {
      await subscriber.stop();
      for await (const line of createInterface({ input: createReadStream(path) })) {
        const [, seconds, topic, payload] = /^(\S+) (\S+) (.*)/.exec(line)!;
        yield { atMs: Number(seconds) * 1000, topic, payload };
      }
    },
    async [Symbol.asyncDispose](): Promise<void> {
      await subscriber.stop();
      await Deno.remove(path);
    },
  };
}
