import { join } from "node:path";
import { freePort, ROOT, tempDirectory, until } from "../support/basics.ts";
import { Process, runToEnd, startSluice } from "../support/process.ts";
import { buildC } from "./peers/build_c.ts";

export const peerFile = (name: string) => new URL(`./peers/${name}`, import.meta.url);
export const SYSTEM_PATH = "/usr/bin:/bin";

/** Copies the packed executable out of the checkout, and gives it an environment with no Deno in it. */
export async function installPacked(
  directory,
  { isAlone = false, source = join(ROOT, "dist", `sluice-${Deno.build.arch}`) } = {},
) {
  const executable = directory.file("sluice");
  // A child that another test forks meanwhile would inherit this process's open copy, which could then not be run.
  const copying = await runToEnd(["cp", source, executable]);
  if (copying.code !== 0) throw new Error(copying.stderr);
  const shared = isAlone ? undefined : Deno.env.get("SHARED_RUNTIME_DIR");
  const env = { PATH: SYSTEM_PATH, SLUICE_RUNTIME_DIR: shared ?? directory.file("runtime") };
  const options = { cwd: directory.path, clearEnv: true, env };
  // Unpacks it.
  const { code, stderr } = await runToEnd([executable, "--version"], options);
  if (code !== 0) throw new Error(stderr);
  return {
    executable,
    options,
    start: (sections: object, { wrapper = [], moreEnv = {} } = {}) =>
      startSluice(directory, sections, [...wrapper, executable], { ...options, env: { ...env, ...moreEnv } }),
  };
}

/**
 * Its `path` is a link that goes before the server does. The kernel gives a pty's number to the next who asks, so a
 * gateway that kept trying /dev/pts/N would take the port of a test that runs beside it.
 */
export async function startLibmodbusServer() {
  const server = new Process([await buildC(peerFile("libmodbus_server.c"))]);
  const [, pty] = await server.expect("stdout", /^(\/dev\/pts\/\d+)\n/);
  const cable = new DisposableStack();
  const path = cable.use(tempDirectory()).file("port");
  Deno.symlinkSync(pty, path);
  const stop = server.stop.bind(server);
  return Object.assign(server, { path, stop: (signal) => (cable.dispose(), stop(signal)) });
}

export async function startPymodbusServer() {
  const port = freePort();
  const server = new Process(["/usr/bin/python3", peerFile("pymodbus_server.py").pathname, `${port}`]);
  await until("pymodbus", () => {
    if (server.hasEnded) throw new Error(server.stderr);
    return Deno.connect({ hostname: "127.0.0.1", port }).then((socket) => socket.close() ?? true, () => false);
  });
  return Object.assign(server, { port });
}

/** With a directory that is used again, the broker keeps its sessions and their queues across an orderly restart. */
export async function startMosquitto(directory, port = freePort(), moreConfig = []) {
  const config = [
    `listener ${port} 127.0.0.1`,
    "allow_anonymous true",
    "persistence true",
    `persistence_location ${directory.path}/`,
    "max_queued_messages 0",
    "set_tcp_nodelay true",
    ...["error", "warning", "information", "subscribe"].map((type) => `log_type ${type}`),
    // Started by root, it would otherwise become a user who cannot write to the directory.
    "user root",
    ...moreConfig,
  ];
  const broker = new Process([
    "/usr/sbin/mosquitto",
    "-c",
    directory.write("mosquitto.conf", `${config.join("\n")}\n`),
  ]);
  await broker.expect("stderr", / running\n/);
  return Object.assign(broker, { port, url: `mqtt://127.0.0.1:${port}` });
}

/** `mosquitto_sub` with a persistent session. Each line that it prints is a topic, a space and a payload. */
export async function subscribe(broker, filter = "#", qos = 1) {
  const args = ["-h", "127.0.0.1", "-p", `${broker.port}`, "-i", "watcher", "-c", "-q", `${qos}`, "-v", "-t", filter];
  const subscriber = new Process(["mosquitto_sub", ...args]);
  await broker.expect("stderr", /watcher \d /);
  return Object.assign(subscriber, {
    payloads: (topic: string) =>
      subscriber.lines.filter((line) => line.startsWith(`${topic} `)).map((line) => line.slice(topic.length + 1)),
  });
}
