// The packed ARM64 executable on the emulated gateway, with its peers on the host.

import { join } from "node:path";
import { startLibmodbusServer, startMosquitto, subscribe } from "../interop/peers.ts";
import { ROOT, tempDirectory, until } from "../support/basics.ts";
import { runToEnd } from "../support/process.ts";
import { tcpServer } from "../support/servers.ts";
import { bootMachine, BROKER_IN_GUEST, LIMIT_MS } from "./machine.ts";

// On a character device with mux=on, QEMU turns Ctrl-A b into a break.
const BREAK = "\x01b";

/** libmodbus is on ttyS0, `farEnd` on ttyS1, and nothing on ttyS2. The configuration gains its broker and an app. */
export async function startRig(sections: object) {
  await using stack = new AsyncDisposableStack();
  const directory = stack.use(tempDirectory());
  const libmodbus = stack.use(await startLibmodbusServer());
  const broker = stack.use(await startMosquitto(directory));
  const subscriber = stack.use(await subscribe(broker));
  let socket;
  const farEnd = {
    heard: "",
    say: (text: string) => socket.write(text),
    sendBreak: () => socket.write(BREAK),
  };
  const cable = stack.use(
    await tcpServer((accepted) => socket = accepted.on("data", (bytes) => farEnd.heard += bytes.toString("latin1"))),
  );
  const config = {
    gateway: { account: "acme", id: "gw1", stateDir: "/var/state" },
    mqtt: { url: `mqtt://${BROKER_IN_GUEST}` },
    apps: { directory: "/etc/apps", run: { remote: { module: "remote_port.ts", hangTimeoutMs: LIMIT_MS } } },
    ...sections,
  };
  const machine = stack.use(
    await bootMachine(directory, {
      files: {
        "/bin/sluice": join(ROOT, "dist/sluice-aarch64"),
        "/etc/apps/remote_port.ts": join(ROOT, "tests/arm/guest/remote_port.ts"),
      },
      uarts: [`pipe,path=${libmodbus.path}`, `socket,host=127.0.0.1,port=${cable.port},mux=on`, "null"],
      brokerPort: broker.port,
    }),
  );

  const messages = (topic: string) => subscriber.payloads(topic).map((payload) => JSON.parse(payload));
  const publish = (topic: string, message: object) =>
    runToEnd(["mosquitto_pub", "-L", `${broker.url}/${topic}`, "-q", "1", "-m", JSON.stringify(message)]);
  const log = () => machine.run("cat /var/log");
  const waitFor = (what: string, probe, limitMs?: number) =>
    until(what, probe, limitMs).catch(async (error) => {
      throw new Error(`${error.message}. The gateway's log:\n${await log()}`);
    });

  let lastCallId = 0;
  /** Calls a method of guest/remote_port.ts, or of the port that it has open. */
  async function call(method: string, ...args: unknown[]) {
    const id = ++lastCallId;
    await publish("remote/call", { id, method, args });
    const { result, error } = await waitFor(method, () => messages("remote/answer").find((answer) => answer.id === id));
    if (error) throw Object.assign(new Error(), error);
    return result;
  }

  const writeConfig = (changes = {}) =>
    machine.run(`echo '${JSON.stringify({ ...config, ...changes })}' >/var/sluice.yaml`);
  const reconfigure = (changes: object) => writeConfig(changes).then(() => machine.run("kill -HUP $!"));

  await writeConfig();
  // From here on, $! in the guest's shell is the gateway.
  await machine.run("SLUICE_RUNTIME_DIR=/var su sluice -c 'exec sluice run --config /var/sluice.yaml' 2>/var/log &");
  await waitFor("the app's subscription", async () => {
    await machine.run("sleep 0.5; kill -0 $!");
    return broker.stderr.includes(" remote/call\n");
  }, LIMIT_MS);
  const resources = stack.move();
  return {
    ...{ machine, libmodbus, farEnd, messages, publish, call, log, waitFor, reconfigure },
    [Symbol.asyncDispose]: () => resources.disposeAsync(),
  };
}
