// A Modbus TCP device with holding registers that can be written, which remembers each write.

import { Buffer } from "node:buffer";

export class Actuator {
  readonly registers = [0, 0, 0, 0];
  /** As `{ atMs, address, value }`. */
  readonly writes = [];
  isSilent = false;
  /** With "exception" it refuses each write, and with "ignore" it confirms each and keeps what it had. */
  writeFault = undefined;

  constructor(readonly site) {
    this.host = site.machine.network.attach((connection) => (bytes) => this.#answer(Buffer.from(bytes), connection));
  }

  #answer(request, connection) {
    if (this.isSilent) return;
    const [code, address, count] = [request[7], request.readUInt16BE(8), request.readUInt16BE(10)];
    const reply = (...pdu) =>
      connection.send(Buffer.from([request[0], request[1], 0, 0, 0, pdu.length + 1, request[6], ...pdu]));
    if (code === 3) {
      return reply(
        3,
        2 * count,
        ...this.registers.slice(address, address + count).flatMap((word) => [word >> 8, word & 255]),
      );
    }
    const value = code === 6 ? count : request.readUInt16BE(13);
    this.writes.push({ atMs: this.site.nowMs, address, value, held: this.registers[address] });
    if (this.writeFault === "exception") return reply(code | 0x80, 3);
    if (this.writeFault === undefined) this.registers[address] = value;
    reply(...request.subarray(7, 12));
  }
}
