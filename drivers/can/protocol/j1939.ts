// The identifiers of SAE J1939, and its messages of several frames (J1939-21).

import { type CanFrame, CLASSIC_BYTES, EXTENDED } from "./frame.ts";

export const CONNECTION_PGN = 60416;
export const DATA_TRANSFER_PGN = 60160;
const GLOBAL_ADDRESS = 0xff;
export const BYTES_PER_PACKET = 7;
export const MAX_MESSAGE_BYTES: number = 255 * BYTES_PER_PACKET;
/** The first byte of a frame of `CONNECTION_PGN`. */
export const Control = { requestToSend: 16, broadcast: 32, abort: 255 } as const;

const FIRST_BROADCAST_FORMAT = 240;
const USUAL_PRIORITY = 6;
// The standard's T1 and T2. With a longer wait, the end of the next message could pass for that of one which was cut.
const [MAX_BROADCAST_GAP_MS, MAX_PACKET_GAP_MS] = [750, 1250];
// A vehicle has some tens of units, and few of them send at once.
const MAX_TRANSFERS = 64;

function isAddressed(id: number): boolean {
  return (id >> 16 & 0xff) < FIRST_BROADCAST_FORMAT;
}

export function pgnOf(id: number): number {
  return id >> 8 & (isAddressed(id) ? 0x3ff00 : 0x3ffff);
}

export function sourceOf(id: number): number {
  return id & 0xff;
}

/** The source in the low byte, and above it the destination, if the PGN has one. */
export function addressesOf(id: number): number {
  return id & (isAddressed(id) ? 0xffff : 0xff);
}

export function j1939Id(pgn: number, source: number, destination: number = GLOBAL_ADDRESS): number {
  const id = EXTENDED | USUAL_PRIORITY << 26 | pgn << 8 | source;
  return isAddressed(id) ? id & ~0xff00 | destination << 8 : id;
}

interface Transfer {
  message: CanFrame;
  isBroadcast: boolean;
  packets: number;
  lastMs: number;
  shortestGapMs: number;
  longestGapMs: number;
}

/**
 * Packets do not say which message they are of. One whose end is that of the next has a gap of at least four packets,
 * and usually data where its padding should be. Either alone is common.
 */
function isSpliced({ message: { data, length }, shortestGapMs, longestGapMs }: Transfer): boolean {
  return longestGapMs > 2 * shortestGapMs && data.subarray(length).some((byte) => byte !== 0xff && byte !== 0);
}

/** Joins the packets of long messages, whether broadcast or between two other units. It only listens. */
export class Reassembler {
  /** How many messages were given up, because a packet was missing or late. */
  incomplete = 0;
  /** By `addressesOf`, so that units which send at the same time never mix. */
  readonly #transfers = new Map<number, Transfer>();

  /** Takes any frame, and returns the message that it completes. */
  take(frame: CanFrame, nowMs: number): CanFrame | undefined {
    if ((frame.id & EXTENDED) === 0 || frame.length !== CLASSIC_BYTES) return undefined;
    const pgn = pgnOf(frame.id);
    if (pgn === CONNECTION_PGN) this.#control(frame, nowMs);
    return pgn === DATA_TRANSFER_PGN ? this.#append(frame, nowMs) : undefined;
  }

  #control({ id, data }: CanFrame, nowMs: number): void {
    const [key, control, source, destination] = [addressesOf(id), data[0], sourceOf(id), id >> 8 & 0xff];
    if (control === Control.abort) { for (const either of [key, source << 8 | destination]) this.#giveUp(either); }
    if (control !== Control.broadcast && control !== Control.requestToSend) return;
    this.#giveUp(key);
    const length = data[1] | data[2] << 8;
    if (length === 0 || data[3] !== Math.ceil(length / BYTES_PER_PACKET)) return void this.incomplete++;
    if (this.#transfers.size === MAX_TRANSFERS) this.#giveUp(this.#transfers.keys().next().value!);
    const pgn = (data[5] | data[6] << 8 | data[7] << 16) & 0x3ffff;
    const message = { id: j1939Id(pgn, source, destination), length, data: new Uint8Array(data[3] * BYTES_PER_PACKET) };
    this.#transfers.set(key, {
      message,
      isBroadcast: control === Control.broadcast,
      packets: 0,
      lastMs: nowMs,
      shortestGapMs: Infinity,
      longestGapMs: 0,
    });
  }

  #append({ id, data }: CanFrame, nowMs: number): CanFrame | undefined {
    const [key, number] = [addressesOf(id), data[0]];
    const transfer = this.#transfers.get(key);
    if (transfer === undefined) return undefined;
    const { message, isBroadcast, packets, lastMs } = transfer;
    // A receiver may ask for packets again. In a broadcast, an earlier number is of a message whose start was missed.
    const isInOrder = number === packets + 1 || (!isBroadcast && number >= 1 && number <= packets);
    if (!isInOrder || nowMs - lastMs > (isBroadcast ? MAX_BROADCAST_GAP_MS : MAX_PACKET_GAP_MS)) {
      return void this.#giveUp(key);
    }
    message.data.set(data.subarray(1, CLASSIC_BYTES), (number - 1) * BYTES_PER_PACKET);
    [transfer.packets, transfer.lastMs] = [number, nowMs];
    transfer.shortestGapMs = Math.min(transfer.shortestGapMs, nowMs - lastMs);
    transfer.longestGapMs = Math.max(transfer.longestGapMs, nowMs - lastMs);
    if (number * BYTES_PER_PACKET < message.length) return undefined;
    if (isSpliced(transfer)) return void this.#giveUp(key);
    this.#transfers.delete(key);
    return message;
  }

  #giveUp(key: number): void {
    if (this.#transfers.delete(key)) this.incomplete++;
  }
}
