import { RingBuffer } from "../../core/pipeline/link/ring_buffer.ts";
import { type PtyDevice, servePty } from "../../transports/serial/pty_device.ts";
import type { AnswerRequest } from "./listeners.ts";
import type { FramingName } from "./protocol/framing.ts";
import { takeRequest } from "./protocol/request_stream.ts";

/** Modbus devices on a new pty, which speak RTU unless told otherwise. */
export function simulateRtuDevices(answer: AnswerRequest, framing: FramingName = "rtu"): PtyDevice {
  const ring = new RingBuffer();
  const device = servePty(ring, () => {
    for (let request; (request = takeRequest(ring, framing)) !== undefined;) {
      if (request === "outOfStep") return ring.clear();
      const reply = answer(request.unitId, request.pdu);
      try {
        if (reply !== undefined) device.write(request.frameReply(reply));
      } catch {
        // Nobody is reading the port, so the reply is lost as it would be on a wire.
      }
    }
  });
  return device;
}
