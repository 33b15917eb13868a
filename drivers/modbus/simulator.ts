import { hasValidCrc } from "../../core/modbus/crc.ts";
import { FunctionCode } from "../../core/modbus/request.ts";
import { rtuFrame } from "../../core/modbus/rtu.ts";
import { RingBuffer } from "../../core/ring_buffer.ts";
import { type PtyDevice, servePty } from "../serial/pty_device.ts";

/** Returns the reply's PDU, or nothing to stay silent. */
export type Answer = (unitId: number, pdu: Uint8Array) => Uint8Array | undefined;

// Unit id, function, address, count or value, CRC.
const PLAIN_REQUEST_BYTES = 8;
const BYTE_COUNT_OFFSET = 6;

/** Modbus RTU devices on a new pty. */
export function simulateRtuDevices(answer: Answer): PtyDevice {
  const ring = new RingBuffer();
  const device = servePty(ring, () => {
    while (ring.length >= PLAIN_REQUEST_BYTES) {
      const hasData = ring.at(1) === FunctionCode.writeCoils || ring.at(1) === FunctionCode.writeRegisters;
      const frameBytes = PLAIN_REQUEST_BYTES + (hasData ? 1 + ring.at(BYTE_COUNT_OFFSET) : 0);
      if (ring.length < frameBytes) return;
      if (!hasValidCrc(ring, frameBytes)) {
        ring.skip(1);
        continue;
      }
      const unitId = ring.at(0);
      const reply = answer(unitId, ring.copyTo(new Uint8Array(frameBytes - 3), 1));
      ring.skip(frameBytes);
      if (reply !== undefined) device.write(rtuFrame(unitId, reply));
    }
  });
  return device;
}
