// What frames mean, as a DBC file or a profile says. It is plain data, so that a worker can make it.

export interface CanMessage {
  name: string;
  /** With `EXTENDED`, if it has 29 bits. */
  id: number;
  lengthBytes: number;
  /** How often it is sent, if that is declared. */
  cycleMs?: number;
  /**
   * Only a J1939 message has this. It is known by its PGN, whatever its priority. With "exact", so many are declared for
   * that PGN that the addresses in `id` must match too. With "undeclared", nothing is known of its sender.
   */
  j1939?: "anySource" | "exact" | "undeclared";
  signals: CanSignal[];
}

export interface CanSignal {
  name: string;
  /** As a DBC counts: its lowest bit if it is little-endian, and otherwise its highest. Bit 0 is the lowest of byte 0. */
  startBit: number;
  lengthBits: number;
  isBigEndian: boolean;
  /** "text" and "hex" are whole bytes. Text may end before its last. */
  encoding: "unsigned" | "signed" | "float" | "bool" | "text" | "hex";
  factor: number;
  offset: number;
  /** Of its scaled values, if that is declared. */
  range?: [min: number, max: number];
  unit?: string;
  /** Whether it only rises. Only a profile knows that. */
  isCounter?: true;
  /** The `max` that its point has been given. */
  ownMax?: number;
  /** By raw value. */
  names?: Map<number, string>;
  /** Only a multiplexed signal has this. */
  selector?: MultiplexSelector;
}

/** A signal is in those frames in which the raw value of its multiplexer lies in one of the ranges. */
export interface MultiplexSelector {
  multiplexer: CanSignal;
  ranges: [from: number, to: number][];
}

/** It is the same for the signals of a message that come in the same frames. */
export function pageOf({ selector }: CanSignal): string {
  return `${selector?.multiplexer.name} ${selector?.ranges}`;
}
