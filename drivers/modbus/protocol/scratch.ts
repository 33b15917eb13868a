// The one buffer in which values are read and written, most significant byte first, so that a poll allocates nothing.

import type { PointValue } from "../../../core/pipeline/points/value_types.ts";

export const scratch: Uint8Array = new Uint8Array(256);
export const scratchView: DataView = new DataView(scratch.buffer);

/** Registers that hold no value of their type. */
export class Unreadable {
  /** `isNoData` means that the device has put its mark for "no value" in them. */
  constructor(readonly reason: string, readonly isNoData = false) {}
}

export interface ScratchAccess {
  read(): PointValue | Unreadable;
  /** Throws a Refusal if the value does not fit. */
  write(value: PointValue): void;
}
