// The packed executable with Mosquitto and libmodbus around it, from the interop tests' own set-up.

import { fileURLToPath } from "node:url";
import { buildC } from "../tests/interop/peers/build_c.ts";

// The tests' helpers have no types, so they are loaded out of the type checker's sight.
const [basics, { Process }, peers] = await Promise.all(
  ["support/basics.ts", "support/process.ts", "interop/peers.ts"].map((path) =>
    import(fileURLToPath(new URL(`../tests/${path}`, import.meta.url)))
  ),
);

export const pause: (delayMs: number) => Promise<void> = basics.pause;

export interface RunningSluice {
  pid: number;
  // deno-lint-ignore no-explicit-any
  api(method: string, path: string, body?: unknown): Promise<{ status: number; body: any }>;
  stop(): Promise<unknown>;
}

export interface Rig extends AsyncDisposable {
  /** A temporary directory. It must be on the disk that is to be measured: set TMPDIR. */
  path: string;
  brokerPort: number;
  brokerUrl: string;
  /** With these sections of the configuration. */
  start(sections: object): Promise<RunningSluice>;
  /** Resolves to a function that gives the payloads which have arrived so far. */
  subscribe(filter: string): Promise<() => string[]>;
  /** Resolves to the addresses of libmodbus TCP servers, whose holding register n is 1000 + n. */
  modbusServers(count: number): Promise<string[]>;
}

export async function rig(): Promise<Rig> {
  const resources = new AsyncDisposableStack();
  const directory = resources.use(basics.tempDirectory());
  const packed = await peers.installPacked(directory);
  const broker = resources.use(await peers.startMosquitto(directory));
  return {
    path: directory.path,
    brokerPort: broker.port,
    brokerUrl: broker.url,
    async start(sections): Promise<RunningSluice> {
      const sluice = resources.use(await packed.start(sections));
      return Object.assign(sluice, { pid: sluice.child.pid });
    },
    async subscribe(filter): Promise<() => string[]> {
      const subscriber = resources.use(await peers.subscribe(broker, filter));
      return () => subscriber.lines.map((line: string) => line.slice(line.indexOf(" ") + 1));
    },
    async modbusServers(count): Promise<string[]> {
      const program = await buildC(new URL("./libmodbus_plant.c", import.meta.url));
      const server = resources.use(new Process([program, `${count}`]));
      await server.expect("stdout", /ready\n/);
      return server.lines.slice(0, count).map((port: string) => `127.0.0.1:${port}`);
    },
    [Symbol.asyncDispose]: () => resources.disposeAsync(),
  };
}
