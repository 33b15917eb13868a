// The readings of all points since the last save.

import type { Metric } from "../../core/pipeline/points/metrics.ts";
import { ByteWriter } from "../../core/pipeline/store/codec/bytes.ts";
import type { ClockSpan } from "../../core/pipeline/store/message.ts";
import { BlockWriter } from "./block.ts";

export interface HistoryChunk {
  /** The clock that its times were read from. */
  clock: ClockSpan;
  originMs: number;
  fromMs: number;
  toMs: number;
  /** How long it was gathered for, by the monotonic clock. */
  lengthMs: number;
  /** For each point, "device/point" and then its block. */
  blocks: Uint8Array;
}

/** One point's readings that are not saved yet. */
export interface OpenBlock {
  originMs: number;
  bytes: Uint8Array;
}

export type TimedMetric = Metric & { readonly timeMs: number };

// Each takes over a kilobyte of memory.
export const MAX_RECORDED_POINTS = 20_000;

/** Frees a chunk's bytes. The worker makes so little other garbage that its collector would let dozens pile up. */
export function releaseChunk(chunk: HistoryChunk | undefined): void {
  (chunk?.blocks.buffer as ArrayBuffer | undefined)?.transfer(0);
}

export class ChunkWriter {
  bytes = 0;
  /** Whether a point has been left out for being one too many. */
  isCrowded = false;
  /** By device and point. */
  readonly #blocks = new Map<string, Map<string, BlockWriter>>();
  readonly #packer = new ByteWriter();
  #blockCount = 0;
  #originMs = 0;
  #fromMs = Infinity;
  #toMs = -Infinity;
  #openedMs = performance.now();

  add(device: string, points: readonly TimedMetric[]): void {
    let blocks = this.#blocks.get(device);
    if (blocks === undefined) this.#blocks.set(device, blocks = new Map());
    for (const point of points) {
      const block = blocks.get(point.spec.name) ?? this.#addBlock(blocks, point.spec.name);
      if (block === undefined) continue;
      const timeMs = Math.round(point.timeMs);
      if (this.bytes === 0) this.#originMs = timeMs;
      if (timeMs < this.#fromMs) this.#fromMs = timeMs;
      if (timeMs > this.#toMs) this.#toMs = timeMs;
      this.bytes += block.add(point, timeMs - this.#originMs);
    }
  }

  peek(device: string, point: string): OpenBlock | undefined {
    const bytes = this.#blocks.get(device)?.get(point)?.peek();
    return bytes && { originMs: this.#originMs, bytes };
  }

  /** Returns nothing if there has been no reading. */
  take(clock: HistoryChunk["clock"]): HistoryChunk | undefined {
    if (this.bytes === 0) return undefined;
    for (const [device, blocks] of this.#blocks) {
      for (const [point, block] of blocks) {
        const bytes = block.take();
        if (bytes.length > 0) {
          this.#packer.text(`${device}/${point}`);
          this.#packer.bytes(bytes);
        } else {
          blocks.delete(point);
          this.#blockCount--;
        }
      }
    }
    const nowMs = performance.now();
    const times = { originMs: this.#originMs, fromMs: this.#fromMs, toMs: this.#toMs };
    const chunk = { clock, ...times, lengthMs: Math.round(nowMs - this.#openedMs), blocks: this.#packer.take() };
    [this.bytes, this.#fromMs, this.#toMs, this.#openedMs] = [0, Infinity, -Infinity, nowMs];
    return chunk;
  }

  #addBlock(blocks: Map<string, BlockWriter>, point: string): BlockWriter | undefined {
    if (this.#blockCount === MAX_RECORDED_POINTS) return void (this.isCrowded = true);
    this.#blockCount++;
    return blocks.set(point, new BlockWriter()).get(point);
  }
}
