/** Marks an identifier of 29 bits. SocketCAN and DBC files use bit 31 for that, which is no small integer to V8. */
export const EXTENDED = 0x2000_0000;
export const MAX_STANDARD_ID = 0x7ff;
export const MAX_EXTENDED_ID = 0x1fff_ffff;
export const CLASSIC_BYTES = 8;
export const FD_BYTES = 64;
/** By the code for a frame's length (ISO 11898-1). A classic frame has the first nine. */
export const LENGTHS_BY_DLC: readonly number[] = [0, 1, 2, 3, 4, 5, 6, 7, 8, 12, 16, 20, 24, 32, 48, 64];

/** A data frame, or a J1939 message that was made of several. Its giver reuses it, so its taker must copy. */
export interface CanFrame {
  /** With `EXTENDED`, if it has 29 bits. */
  id: number;
  /** How many bytes of `data` are its own. */
  length: number;
  data: Uint8Array;
}

/** What a controller, an adapter or the kernel can report besides frames. */
export type BusTrouble = "busOff" | "busError" | "dropped" | "malformed" | "bitrateRefused" | "openRefused";

/** Takes what a decoder has found in its input. */
export interface FrameSink {
  frame(frame: CanFrame): void;
  trouble(kind: BusTrouble): void;
}

export function emptyFrame(): CanFrame {
  return { id: 0, length: 0, data: new Uint8Array(FD_BYTES) };
}

/** As candump and slcan write it: 3 hex digits, or 8 for an extended one. */
export function formatId(id: number): string {
  return (id & MAX_EXTENDED_ID).toString(16).toUpperCase().padStart(id & EXTENDED ? 8 : 3, "0");
}

export function copyFrame({ id, length, data }: CanFrame, target: CanFrame): void {
  if (target.data.length < length) target.data = new Uint8Array(length);
  for (let index = 0; index < length; index++) target.data[index] = data[index];
  target.id = id;
  target.length = length;
}
