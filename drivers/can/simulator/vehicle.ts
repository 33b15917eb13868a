// The frames of a vehicle, made from the values of its signals. It does no I/O.

import { bytesNeeded, writeRaw } from "../protocol/bits.ts";
import { DM1_PGN, type TroubleCode } from "../protocol/dm1.ts";
import { type CanFrame, CLASSIC_BYTES, FD_BYTES, LENGTHS_BY_DLC } from "../protocol/frame.ts";
import {
  BYTES_PER_PACKET,
  CONNECTION_PGN,
  Control,
  DATA_TRANSFER_PGN,
  j1939Id,
  pgnOf,
  sourceOf,
} from "../protocol/j1939.ts";
import { type CanMessage, type CanSignal, pageOf } from "../protocol/model.ts";
import { scalingOf } from "../protocol/values.ts";

/** Scaled values, or the bytes of a text. */
export type SignalValues = (signal: CanSignal) => number | Uint8Array | undefined;

const USUAL_CYCLE_MS = 100;
const DM1_CYCLE_MS = 1000;
const WARNING_LAMP = 0x04;

export class Vehicle {
  /** How often each message has been sent. */
  readonly #turns = new Map<CanMessage, number>();
  #dm1DueMs = 0;

  constructor(readonly messages: readonly CanMessage[], readonly fault?: TroubleCode) {}

  /** The frames that have fallen due since the last call, each at most once. */
  framesAt(elapsedMs: number, values: SignalValues): CanFrame[] {
    const frames = this.messages.flatMap((message) => {
      const turn = Math.floor(elapsedMs / (message.cycleMs ?? USUAL_CYCLE_MS));
      if (turn === this.#turns.get(message)) return [];
      this.#turns.set(message, turn);
      return framesOf(message, values, turn);
    });
    if (this.fault === undefined || elapsedMs < this.#dm1DueMs) return frames;
    this.#dm1DueMs = elapsedMs + DM1_CYCLE_MS;
    const { spn, fmi, occurrences } = this.fault;
    const data = Uint8Array.of(WARNING_LAMP, 0xff, spn, spn >> 8, spn >> 16 << 5 | fmi, occurrences, 0xff, 0xff);
    return [...frames, { id: j1939Id(DM1_PGN, 0), length: data.length, data }];
  }
}

/** A multiplexed message takes its pages in turn. What has no value is zero, or in J1939 "not available". */
function framesOf({ id, lengthBytes, j1939, signals }: CanMessage, values: SignalValues, turn: number): CanFrame[] {
  const data = new Uint8Array(Math.max(FD_BYTES, lengthBytes, ...signals.map(bytesNeeded))).fill(j1939 ? 0xff : 0);
  const pages = [...Map.groupBy(signals.filter(({ selector }) => selector), pageOf).values()];
  const multiplexers = new Map<CanSignal, number>();
  for (let { selector } = pages[turn % pages.length]?.[0] ?? {}; selector; { selector } = selector.multiplexer) {
    multiplexers.set(selector.multiplexer, selector.ranges[0][0]);
  }
  let length = lengthBytes;
  for (const signal of signals) {
    const { selector, startBit } = signal;
    const raw = selector && multiplexers.get(selector.multiplexer);
    const value = values(signal);
    if (value === undefined || selector?.ranges.every(([from, to]) => !(raw! >= from && raw! <= to))) continue;
    if (typeof value === "number") writeRaw(signal, data, rawFor(signal, value));
    else data.set(value, startBit >> 3);
    length = Math.max(length, typeof value === "number" ? bytesNeeded(signal) : (startBit >> 3) + value.length);
  }
  for (const [multiplexer, raw] of multiplexers) writeRaw(multiplexer, data, raw);
  if (j1939 && length > CLASSIC_BYTES) return broadcastOf(id, data.subarray(0, length));
  return [{ id, length: LENGTHS_BY_DLC.find((fits) => fits >= length) ?? FD_BYTES, data }];
}

function rawFor(signal: CanSignal, value: number): number | bigint {
  if (signal.factor === 0) return 0;
  return signal.encoding === "float" ? scalingOf(signal).invertToFloat(value) : scalingOf(signal).invertToWhole(value);
}

function broadcastOf(id: number, bytes: Uint8Array): CanFrame[] {
  const [pgn, count] = [pgnOf(id), Math.ceil(bytes.length / BYTES_PER_PACKET)];
  const frameOf = (carrier: number, content: number[]): CanFrame => {
    const data = Uint8Array.from({ length: CLASSIC_BYTES }, (_, index) => content[index] ?? 0xff);
    return { id: j1939Id(carrier, sourceOf(id)), length: data.length, data };
  };
  const packet = (_: unknown, index: number): CanFrame =>
    frameOf(DATA_TRANSFER_PGN, [index + 1, ...bytes.subarray(index * BYTES_PER_PACKET).subarray(0, BYTES_PER_PACKET)]);
  const announcement = [Control.broadcast, bytes.length, bytes.length >> 8, count, 0xff, pgn, pgn >> 8, pgn >> 16];
  return [frameOf(CONNECTION_PGN, announcement), ...Array.from({ length: count }, packet)];
}
