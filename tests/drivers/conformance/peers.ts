// For each driver, the other ends that it is tried against. A peer listens on a TCP port, and has:
//
// - `sections(host, timeoutMs)`, a configuration with the device `d`. With that timeout, silence must show.
// - `point`, which has the whole number that `set` was last given.
// - `writes`, a list of all that it has been sent that changes it.
//
// It may also have `deadNeighbour`, an entry for a device on the same link that never answers; `setpoint`, a point
// that is written with one request; `draftKeys`, with which a running device would write by itself; and `exempt`, which
// gives the reason why a check does not apply. With `isUdp` its port is one of UDP, and its checks run in a network
// namespace.

import { createTables, respond } from "../../../drivers/modbus/protocol/responder.ts";
import { encodeSlip } from "../../../drivers/mvb/protocol/slip.ts";
import { encodeTelegram } from "../../../drivers/mvb/protocol/telegram.ts";
import { tempDirectory } from "../../support/basics.ts";
import { analog, bacnetNetwork, deviceOf } from "../../support/bacnet.ts";
import { meterOf, testConverter } from "../../support/mbus.ts";
import { engineSpeed, slcan } from "../../support/can.ts";
import { mvbDataset } from "../../support/mvb.ts";
import { testCounter } from "../../support/pcn.ts";
import { nmea } from "../../support/serial.ts";
import { modbusTcpServer, tcpServer } from "../../support/servers.ts";

const EVERY_MS = 20;
const WRITE_FUNCTIONS = [5, 6, 15, 16, 22, 23];

/** Unit 1 answers, and no other does. */
async function modbusUnit(levelAddress, prepare = (_tables) => {}) {
  const tables = createTables(0x10000);
  const writes = [];
  prepare(tables);
  const server = await modbusTcpServer((unitId, pdu) => {
    if (WRITE_FUNCTIONS.includes(pdu[0])) writes.push(pdu.toHex());
    return unitId === 1 ? respond(tables, pdu) : undefined;
  });
  return { ...server, writes, set: (level) => tables.holding[levelAddress] = level };
}

const modbusEntry = (host, timeoutMs) => ({
  driver: "modbus",
  host,
  everyMs: EVERY_MS,
  timeoutMs,
  retries: 0,
  points: { level: { table: "holding", address: 0 }, limit: { table: "holding", address: 1, writable: true } },
});

/** Sends `frameOf(level)` again and again. */
async function talker(frameOf) {
  const writes = [];
  let level = 0;
  const server = await tcpServer((socket) => {
    const timer = setInterval(() => socket.write(frameOf(level)), EVERY_MS);
    socket.on("data", (chunk) => writes.push(chunk.toString("hex"))).on("close", () => clearInterval(timer));
  });
  return { ...server, writes, set: (next) => level = next };
}

/** Gives a peer a directory of files, which goes when the peer does. */
function withFiles(peer, files, sectionsOf) {
  const directory = tempDirectory();
  for (const [name, content] of Object.entries(files)) directory.write(name, content);
  return {
    ...peer,
    sections: (host, timeoutMs) => sectionsOf(host, timeoutMs, directory),
    [Symbol.asyncDispose]: () => peer[Symbol.asyncDispose]().then(directory[Symbol.dispose]),
  };
}

const LEVEL_LINE = { pattern: "^level=(?<level>\\d+)$", points: { level: { type: "int32" } } };
const MVB_PROJECT = {
  TrafficStore: [mvbDataset("In", 1, "SINK", 2), mvbDataset("Out", 2, "SOURCE", 2)],
  Variables: [
    { Name: "level", Type: "U16", DataSet: "In", DataAddress: 0 },
    { Name: "echo", Type: "U16", DataSet: "Out", DataAddress: 0 },
  ],
  PdmConfig: { MarshTime: EVERY_MS },
  PdmProgram: [{ Result: "echo", Argument: "level" }],
};
const RELAY_APP = `export default (app) => app.onPoints("source", ({ level }) =>
  app.setPoints("d", { level: level.value ?? { reason: level.reason } }));`;

/** By driver, and then by a name for the way in which it is used. */
export const PEERS = {
  modbus: {
    "with a list of points": async () => ({
      ...await modbusUnit(0),
      point: "level",
      setpoint: "limit",
      sections: (host, timeoutMs) => ({ devices: { d: modbusEntry(host, timeoutMs) } }),
      deadNeighbour: { unitId: 2 },
      draftKeys: { points: { limit: { table: "holding", address: 1, writable: true, startValue: 900 } } },
    }),
    "with SunSpec": async () => ({
      // The map has one inverter model, of whose points only the power is implemented.
      ...await modbusUnit(40_016, ({ holding }) => {
        holding.set([0x5375, 0x6e53, 103, 50, ...new Array(36).fill(0x8000), ...new Array(16).fill(0xffff)], 40_000);
        holding[40_017] = holding[40_055] = 0;
      }),
      point: "inverter_W",
      sections: (host, timeoutMs) => ({
        devices: { d: { ...modbusEntry(host, timeoutMs), profile: "sunspec", points: undefined } },
      }),
      deadNeighbour: { unitId: 2 },
    }),
  },
  lines: {
    listening: async () => ({
      ...await talker((level) => `level=${level}\r\n`),
      point: "level",
      sections: (host) => ({ devices: { d: { driver: "lines", host, ...LEVEL_LINE } } }),
      draftKeys: { echo: true },
      exempt: { silence: "a scanner says nothing for hours" },
    }),
    async asking() {
      let level = 0;
      const server = await tcpServer((socket) =>
        socket.on("data", (chunk) => `${chunk}` === "LEVEL?\r\n" && socket.write(`level=${level}\r\n`))
      );
      return {
        ...server,
        writes: [],
        set: (next) => level = next,
        point: "level",
        sections: (host, timeoutMs) => ({
          devices: { d: { driver: "lines", host, request: "LEVEL?", everyMs: EVERY_MS, timeoutMs, ...LEVEL_LINE } },
        }),
        deadNeighbour: { request: "OTHER?" },
      };
    },
  },
  bacnet: {
    async "with its own points"() {
      const device = deviceOf(1234, { "analog-input:1": analog(0), "analog-value:2": analog(0, { isWritable: true }) });
      const network = await bacnetNetwork([{ device }]);
      return {
        ...network,
        isUdp: true,
        set: (level) => device.object("analog-input:1").value = level,
        point: "level",
        setpoint: "limit",
        sections: (host, timeoutMs) => ({
          devices: {
            d: {
              ...{ driver: "bacnet", host, deviceId: 1234, everyMs: EVERY_MS, timeoutMs: timeoutMs / 5, retries: 0 },
              points: { level: { object: "analog-input:1" }, limit: { object: "analog-value:2", writable: true } },
            },
          },
        }),
        deadNeighbour: { network: 5, address: 9 },
      };
    },
  },
  mbus: {
    async "behind a converter"() {
      let level = 0;
      const meter = meterOf(5, () => [`01 2b ${Uint8Array.of(level).toHex()}`]);
      return {
        ...await testConverter([meter]),
        writes: [],
        set: (next) => level = next,
        point: "power",
        sections: (host, timeoutMs) => ({
          devices: { d: { driver: "mbus", host, address: 5, everyMs: EVERY_MS, timeoutMs: timeoutMs / 5, retries: 0 } },
        }),
        deadNeighbour: { address: 6 },
      };
    },
  },
  nmea: {
    async listening() {
      let second = 0;
      const timeOf = () => new Date(1000 * second++).toISOString().slice(11, 19).replaceAll(":", "");
      return {
        ...await talker((level) => nmea(`GPGGA,${timeOf()},4630.0,N,00715.0,E,1,08,0.9,${level}.0,M,46.9,M,,`)),
        point: "altitude",
        sections: (host, timeoutMs) => ({ devices: { d: { driver: "nmea", host, timeoutMs } } }),
      };
    },
  },
  can: {
    async "through an slcan adapter"() {
      const adapter = await talker((level) => slcan(engineSpeed(level)));
      const keys = { bitrate: 250_000, profile: "fms", signals: "engine_speed", everyMs: EVERY_MS };
      return {
        ...adapter,
        // Its commands change only the adapter. A frame would change the bus.
        get writes() {
          return adapter.writes.filter((hex) => /[^CSOF\d\r]/.test(new TextDecoder().decode(Uint8Array.fromHex(hex))));
        },
        point: "engine_speed",
        sections: (host, timeoutMs) => ({ devices: { d: { driver: "can", host, timeoutMs, ...keys } } }),
        exempt: { deadNeighbour: "nothing is asked, so nothing waits for an answer" },
      };
    },
  },
  pcn: {
    async polling() {
      const counter = await testCounter();
      return {
        port: Number(counter.host.split(":")[1]),
        get writes() {
          return counter.commands.filter((name) => ["reset", "sdatetime", "diagnostic_en"].includes(name));
        },
        set: (level) => counter.totals = { in: level, out: 0 },
        point: "total_in",
        sections: (host, timeoutMs) => ({ devices: { d: { driver: "pcn", host, everyMs: EVERY_MS, timeoutMs } } }),
        draftKeys: { resetAfterRead: true, setClock: true },
        [Symbol.asyncDispose]: counter[Symbol.asyncDispose],
      };
    },
  },
  mvb: {
    "with telegrams": async () =>
      withFiles(
        {
          ...await talker((level) => encodeSlip(encodeTelegram(1, Uint8Array.of(0, level)))),
          point: "level",
          draftKeys: { sendTelegrams: "cyclic" },
        },
        { "project.yaml": JSON.stringify(MVB_PROJECT) },
        (host, timeoutMs, { file }) => ({
          devices: { d: { driver: "mvb", project: file("project.yaml"), host, timeoutMs, everyMs: EVERY_MS } },
        }),
      ),
  },
  computed: {
    "over a Modbus device": async () => ({
      ...await modbusUnit(0),
      point: "level",
      sections: (host, timeoutMs) => ({
        devices: {
          source: modbusEntry(host, timeoutMs),
          d: { driver: "computed", points: { level: { expr: "source.level" } } },
        },
      }),
      exempt: { draft: "only a device with a link can be tried out" },
    }),
  },
  app: {
    "that relays a Modbus device": async () =>
      withFiles(
        {
          ...await modbusUnit(0),
          point: "level",
          exempt: {
            draft: "only a device with a link can be tried out",
            watchdog: "the device has no loop, and an app that hangs is restarted by itself",
          },
        },
        { "relay.ts": RELAY_APP },
        (host, timeoutMs, { path }) => ({
          apps: { directory: path, run: { relay: {} } },
          devices: { source: modbusEntry(host, timeoutMs), d: { driver: "app", app: "relay", points: { level: {} } } },
        }),
      ),
  },
};
