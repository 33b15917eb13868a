// What the ways in and out of the traffic store have in common.

import { epochNowMs } from "../../core/base/clock.ts";
import { FrameTrace, type TraceFormat } from "../../core/pipeline/link/frame_trace.ts";
import type { Dataset } from "./model.ts";
import { splitDataset } from "./runtime/dynamic_arrays.ts";
import type { Instant, TrafficStore } from "./runtime/traffic_store.ts";

// The trace has room for 100 of the largest TRDP packets.
const TRACE_FORMAT: TraceFormat = { capacityBytes: 150_000, maxFrameBytes: 1500, endsAt: "piece" };
// Over twice what a fully loaded MVB carries.
const MAX_FRAMES_PER_SECOND = 50_000;

export function instantNow(): Instant {
  return { monotonicMs: performance.now(), epochMs: epochNowMs() };
}

/** A socket, a line or a recording. */
export interface Carrier {
  /** Why it does not work, while it does not. */
  readonly fault: string | undefined;
  run(signal: AbortSignal): Promise<void>;
}

/** Why a frame was not used. Each is a counter. */
export interface Drop {
  counter: "damaged" | "wrongSize" | "repeated" | "ignored" | "unanswered";
  reason: string;
  /** The one that it was meant for, if that is known. */
  dataset?: Dataset;
}

/** Puts what carriers receive into the store, and keeps count. */
export class Traffic {
  readonly counts = {
    received: 0,
    sent: 0,
    missed: 0,
    damaged: 0,
    wrongSize: 0,
    repeated: 0,
    ignored: 0,
    unanswered: 0,
    overRate: 0,
  };
  lastArrivalMs: number | undefined;
  /** Why the latest frame for each dataset could not be used, while that is so. */
  readonly complaints: Map<Dataset, string> = new Map();
  /** The same for frames that belong to no dataset, since the last that did. */
  #lastDrop: Drop | undefined;
  /** The frames of all carriers, as they were decoded. A link's own trace would show only one carrier's raw bytes. */
  readonly #trace = new FrameTrace(TRACE_FORMAT);
  #secondEndsMs = 0;
  #framesThisSecond = 0;

  constructor(readonly store: TrafficStore, readonly onArrival: (dataset: Dataset, now: Instant) => void) {}

  /** The likeliest reason why nothing arrives. */
  get lastComplaint(): string | undefined {
    return this.complaints.values().next().value ?? this.#lastDrop?.reason;
  }

  /** Has `handle` deal with a received frame, unless there are too many. */
  take(via: string, bytes: Uint8Array, handle: (now: Instant) => Drop | undefined): void {
    const now = instantNow();
    if (now.monotonicMs >= this.#secondEndsMs) {
      [this.#secondEndsMs, this.#framesThisSecond] = [now.monotonicMs + 1000, 0];
    }
    if (++this.#framesThisSecond > MAX_FRAMES_PER_SECOND) return void this.counts.overRate++;
    this.#trace.record("received", bytes, bytes.length, via);
    const drop = handle(now);
    if (drop === undefined) return;
    this.counts[drop.counter]++;
    this.#trace.annotate(drop.reason);
    if (drop.dataset !== undefined) this.complaints.set(drop.dataset, drop.reason);
    else if (drop.counter === "damaged" || this.#lastDrop?.counter !== "damaged") this.#lastDrop = drop;
  }

  /** Nothing if the data fits the dataset. A poll has only a length. */
  misfit(dataset: Dataset, data: Uint8Array | { length: number }): Drop | undefined {
    if (dataset.dynamicArrays !== undefined && data instanceof Uint8Array) {
      const parts = splitDataset(dataset, data);
      return typeof parts === "string" ? { counter: "wrongSize", reason: parts, dataset } : undefined;
    }
    if (data.length === dataset.sizeBytes) return undefined;
    return {
      counter: "wrongSize",
      reason: `it does not have the ${dataset.sizeBytes} bytes of ${dataset.name}`,
      dataset,
    };
  }

  deliver(dataset: Dataset, node: number | undefined, data: Uint8Array, now: Instant): void {
    this.store.image(dataset, node).replace(data, now);
    this.counts.received++;
    this.lastArrivalMs = now.monotonicMs;
    this.complaints.delete(dataset);
    this.#lastDrop = undefined;
    this.onArrival(dataset, now);
  }

  /** The bytes to send. There are none until something is set, because zeros would pass for values. */
  outgoing(dataset: Dataset): Uint8Array | undefined {
    const image = this.store.image(dataset);
    return image.changedAt && image.packet;
  }

  noteSent(via: string, bytes: Uint8Array): void {
    this.counts.sent++;
    this.#trace.record("sent", bytes, bytes.length, via);
  }

  /** The trace under the field names that this driver's was released with. */
  trace(): unknown[] {
    return this.#trace.frames().map(({ time, direction, peer, note, bytes }) => ({
      time,
      direction: direction === "sent" ? "out" : "in",
      via: peer,
      ...note !== undefined && { dropped: note },
      hex: bytes.toHex(),
    }));
  }
}
