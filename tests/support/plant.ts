import { modbusTcpServer } from "./servers.ts";

/** A Modbus TCP server whose every register holds the number of requests so far, and which takes any write. */
export async function countingServer() {
  const server = Object.assign(
    await modbusTcpServer((unitId, pdu) => {
      if (pdu[0] !== 3) return pdu;
      server.requests[unitId] = (server.requests[unitId] ?? 0) + 1;
      const count = server.requests[unitId];
      return [3, pdu[4] * 2, ...Array(pdu[4]).fill([count >> 8, count & 0xff]).flat()];
    }),
    { requests: {} },
  );
  const entry = (rest = {}) => ({
    driver: "modbus",
    host: `127.0.0.1:${server.port}`,
    everyMs: 50,
    timeoutMs: 10_000,
    points: { n: { table: "holding", address: 0, writable: true } },
    ...rest,
  });
  return Object.assign(server, { entry });
}
