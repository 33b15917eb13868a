// Real gateways, each behind a link of its own, and the office that manages them.

import assert from "node:assert/strict";
import { connect } from "node:net";
import { join } from "node:path";
import { pause, until } from "../../support/basics.ts";
import { Process, runToEnd } from "../../support/process.ts";
import { modbusTcpServer, tcpServer } from "../../support/servers.ts";
import { installPacked } from "../peers.ts";

/** Ports that lead to the broker's. `at` has something happen when matching bytes are about to cross, which then do not. */
async function linkTo(ports, stack) {
  const link = { isUp: true, downBytes: 0, traps: [] };
  const servers = await Promise.all(ports.map(async (port) =>
    stack.use(
      await tcpServer((near) => {
        if (!link.isUp) return near.destroy();
        const far = connect({ host: "127.0.0.1", port, noDelay: true }).on("error", () => {});
        for (const [from, to] of [[near, far], [far, near]]) {
          from.on("close", () => to.destroy()).on("data", (chunk) => {
            const trap = link.traps[0]?.pattern.test(chunk.toString("latin1")) && link.traps.shift();
            if (trap) return trap.happen();
            if (from === far) link.downBytes += chunk.length;
            to.write(chunk);
          });
        }
      }),
    )
  ));
  return Object.assign(link, {
    urls: servers.map(({ port }) => `mqtt://127.0.0.1:${port}`),
    cut: () => servers.forEach((server) => server.cut()),
    at: (pattern, happen) => link.traps.push({ pattern, happen }),
  });
}

/** `login` gives a name's password, if the broker asks for one. */
export async function fleetRig(directory, stack, ports, { login = undefined } = {}) {
  const { executable, options } = await installPacked(directory);
  const sluice = (...args) => runToEnd([executable, ...args], options);
  const publicKey = (await sluice("fleet", "keygen", "fleet.key")).stdout.trim();
  const user = login ? `office:${login("office")}@` : "";
  const reach = ["--url", ports.map((port) => `mqtt://${user}127.0.0.1:${port}`).join(), "--account", "acme"];
  const meter = stack.use(await modbusTcpServer(() => [3, 2, 0, 7]));
  const gateways = [];

  const rig = {
    executable,
    options,
    sluice,
    reach,
    publicKey,
    gateways,
    host: `127.0.0.1:${meter.port}`,
    order: (...args) => sluice("fleet", ...args, ...reach, "--group", "buses", "--key", "fleet.key"),
    async status() {
      const { stdout } = await sluice("fleet", "status", ...reach, "--json");
      return Object.fromEntries(JSON.parse(stdout || "[]").map((state) => [state.id, state]));
    },

    /** Resolves to the states once each of these gateways has one that passes. */
    async settled(what, isIt, some = gateways) {
      let states;
      try {
        return await until(what, async () => {
          states = await rig.status();
          return some.every(({ id }) => states[id] && isIt(states[id])) && states;
        }, 90_000);
      } catch (error) {
        throw new Error(
          `${error.message}\n${JSON.stringify(states, null, 1)}\n${
            some.map(({ log }) => log.slice(-3000)).join("\n\n")
          }`,
        );
      }
    },

    /** Resolves to the name of the push. */
    async push(files, ...args) {
      await Deno.remove(directory.file("push"), { recursive: true }).catch(() => {});
      for (const [name, content] of Object.entries(files)) {
        Deno.mkdirSync(join(directory.file("push"), name, ".."), { recursive: true });
        directory.write(`push/${name}`, content);
      }
      const trial = args.includes("--trial-ms") ? [] : ["--trial-ms", "2000"];
      const { code, stdout, stderr } = await rig.order("push", "push", ...trial, ...args);
      assert.equal(code, 0, stdout + stderr);
      return /The push (\w+)/.exec(stdout)[1];
    },

    /** Its meter is read as 7. */
    async addGateway(id, { mqtt = "encoding: json", more = "", firstNode = 0 } = {}) {
      const link = await linkTo([...ports.slice(firstNode), ...ports.slice(0, firstNode)], stack);
      Deno.mkdirSync(directory.file(id));
      const file = directory.write(
        `${id}/sluice.yaml`,
        `# The gateway's own file.
gateway: { account: acme, id: ${id} }
http: { listen: "127.0.0.1:0" }
fleet: { group: buses, publicKey: ${publicKey} }
mqtt:
  url: ${JSON.stringify(link.urls)}
  ${mqtt}
  maxReconnectDelayMs: 300
${login ? `  username: ${id}\n  password: ${login(id)}\n` : ""}devices:
  meter: { driver: modbus, host: "${rig.host}", everyMs: 500, points: { a: { table: holding, address: 0 } } }
${more}`,
      );
      const env = { ...options.env, SLUICE_RUNTIME_DIR: directory.file(`${id}/runtime`) };
      let [process, logBefore] = [undefined, ""];
      const gateway = {
        id,
        link,
        file,
        env,
        get log() {
          return logBefore + process.stderr;
        },
        get process() {
          return process;
        },
        start() {
          logBefore += process?.stderr ?? "";
          process = stack.use(new Process([executable, "run", "-c", file], { ...options, env }));
        },
        stop: (signal?) => process.stop(signal),
        kill: () => process.stop("SIGKILL").then(() => pause(50)).then(gateway.start),
        text: () => Deno.readTextFileSync(file),
        status: async () => JSON.parse((await sluice("status", "-c", file, "--json")).stdout || "null"),
      };
      gateway.start();
      gateways.push(gateway);
      await until("its start", () => / started with /.test(gateway.log), 60_000);
      return gateway;
    },
  };
  return rig;
}
