// Devices that read several meters, on the simulation's network. `metersNow` gives each one's `id`, `channel` and `reading`.

import { CHECKSUM_TYPES } from "../../drivers/lines/checksum_types.ts";
import { createTables, respond } from "../../drivers/modbus/protocol/responder.ts";

const encoder = new TextEncoder();

/** A P1 port with gas meters. */
function p1Port({ network, loop }, metersNow) {
  let connection;
  const say = () => {
    loop.after(2000, say);
    const objects = metersNow().flatMap(({ id, channel, reading }) =>
      ["24.1.0(003)", `96.1.0(${id})`, `24.2.1(270102142000W)(${reading}*m3)`].map((text) => `0-${channel}:${text}\r\n`)
    );
    const text = `/XYZ5\r\n\r\n0-0:96.1.1(E1)\r\n1-0:1.8.0(1*kWh)\r\n${objects.join("")}!`;
    const crc = CHECKSUM_TYPES["crc16-arc"].compute(encoder.encode(text)).toString(16);
    connection?.send(encoder.encode(`${text}${crc}\r\n`));
  };
  say();
  return { driver: "lines", profile: "dsmr", host: network.attach((opened) => void (connection = opened)) };
}

function commonModel(id) {
  const body = new Array(66).fill(0);
  body[48] = id.charCodeAt(0) << 8 | id.charCodeAt(1);
  return [1, 66, ...body];
}

function meterModel(reading) {
  const body = [...new Array(36).fill(0x8000), ...new Array(67).fill(0), 0xffff, 0xffff];
  body.splice(44, 2, reading >>> 16, reading & 0xffff);
  return [203, 105, ...body];
}

/** A SunSpec device with a common model for each meter. Only two characters of an id count. */
function sunSpecDevice({ network }, metersNow) {
  const tables = createTables(0x10000);
  const host = network.attach((connection) => (request) => {
    const models = metersNow().flatMap(({ id, reading }) => [...commonModel(id), ...meterModel(reading)]);
    tables.holding.fill(0, 40_000, 41_000).set([0x5375, 0x6e53, ...commonModel("S"), ...models, 0xffff, 0], 40_000);
    const pdu = respond(tables, request.subarray(7));
    connection.send(Uint8Array.of(...request.subarray(0, 5), pdu.length + 1, request[6], ...pdu));
  });
  return { driver: "modbus", profile: "sunspec", host, everyMs: 2000 };
}

/** Each has what makes its entry, and the counters of its first two meters. */
export const SUBMETER_HOSTS = {
  dsmr: { attach: p1Port, counters: ["gas", "gas2"] },
  sunspec: { attach: sunSpecDevice, counters: ["meter_TotWhImp", "meter2_TotWhImp"] },
};
