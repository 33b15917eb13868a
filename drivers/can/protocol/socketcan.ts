// Frames as Linux gives them: struct canfd_frame of linux/can.h, and the error frames of linux/can/error.h.

import { type CanFrame, EXTENDED, FD_BYTES, type FrameSink, MAX_EXTENDED_ID, MAX_STANDARD_ID } from "./frame.ts";

export const SocketCanAbi = {
  /** A classic frame fills only the start of this. */
  CANFD_MTU: 72,
  frameLengthOffset: 4,
  frameDataOffset: 8,
  CAN_EFF_FLAG: 0x8000_0000,
  CAN_RTR_FLAG: 0x4000_0000,
  CAN_ERR_FLAG: 0x2000_0000,
  CAN_ERR_CRTL: 0x04,
  CAN_ERR_PROT: 0x08,
  CAN_ERR_BUSOFF: 0x40,
  CAN_ERR_BUSERROR: 0x80,
  CAN_ERR_CRTL_RX_OVERFLOW: 0x01,
  CAN_ERR_CRTL_RX_WARNING: 0x04,
  CAN_ERR_CRTL_RX_PASSIVE: 0x10,
} as const;
const abi = SocketCanAbi;

/** Reads `count` bytes of whole frames. Each is given to the sink in `frame`. */
export function readSocketFrames(bytes: Uint8Array, count: number, frame: CanFrame, sink: FrameSink): void {
  for (let at = 0; at < count; at += abi.CANFD_MTU) {
    const length = frame.length = Math.min(bytes[at + abi.frameLengthOffset], FD_BYTES);
    for (let index = 0; index < length; index++) frame.data[index] = bytes[at + abi.frameDataOffset + index];
    passOn(bytes[at] | bytes[at + 1] << 8 | bytes[at + 2] << 16 | bytes[at + 3] << 24, frame, sink);
  }
}

/** Gives the sink a frame whose data is in place, as its identifier with the kernel's flags says. */
export function passOn(flaggedId: number, frame: CanFrame, sink: FrameSink): void {
  if (flaggedId & abi.CAN_ERR_FLAG) return reportErrors(flaggedId, frame.data[1], sink);
  if (flaggedId & abi.CAN_RTR_FLAG) return;
  frame.id = flaggedId & abi.CAN_EFF_FLAG ? flaggedId & MAX_EXTENDED_ID | EXTENDED : flaggedId & MAX_STANDARD_ID;
  sink.frame(frame);
}

function reportErrors(classes: number, detail: number, sink: FrameSink): void {
  const controller = classes & abi.CAN_ERR_CRTL ? detail : 0;
  const hasErrors = classes & (abi.CAN_ERR_PROT | abi.CAN_ERR_BUSERROR) ||
    controller & (abi.CAN_ERR_CRTL_RX_WARNING | abi.CAN_ERR_CRTL_RX_PASSIVE);
  if (controller & abi.CAN_ERR_CRTL_RX_OVERFLOW) sink.trouble("dropped");
  if (hasErrors) sink.trouble("busError");
  if (classes & abi.CAN_ERR_BUSOFF) sink.trouble("busOff");
}
