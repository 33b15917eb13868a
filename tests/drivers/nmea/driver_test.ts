import assert from "node:assert/strict";
import { until } from "../../support/basics.ts";
import { testGateway } from "../../support/gateway.ts";
import { nmea } from "../../support/serial.ts";
import { tcpServer } from "../../support/servers.ts";

const gga = (time, altitude) => `GPGGA,${time},4630.0,N,00715.0,E,1,08,0.9,${altitude},M,46.9,M,,`;

Deno.test("a sentence with no checksum is taken only without requireChecksum, and one with a wrong one never", async () => {
  const sentences = `${nmea(gga(101500, 1))}$${gga(101501, 2)}\r\n$${gga(101502, 3)}*00\r\n`;
  await using receiver = await tcpServer((socket) => socket.write(sentences));
  for (const [requireChecksum, altitude] of [[true, 1], [false, 2]]) {
    const gps = { driver: "nmea", host: `127.0.0.1:${receiver.port}`, timeoutMs: 60_000, requireChecksum };
    await using sluice = await testGateway({ devices: { gps } });
    await until(`the altitude ${altitude}`, () => sluice.gateway.device("gps").point("altitude").value === altitude);
    const { noChecksum, badChecksum } = sluice.deviceStatus("gps").counters;
    assert.deepEqual([noChecksum, badChecksum], [Number(requireChecksum), 1]);
  }
});
