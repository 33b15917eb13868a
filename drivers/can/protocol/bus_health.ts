// What has gone wrong on a bus, in words for the status. Times are monotonic.

import type { BusTrouble } from "./frame.ts";

/** What a user can do about each fault, which depends on how the bus is reached. */
export type Remedies = Record<"busOff" | "bitrate" | "dropped", string>;

// A passing fault is named for this long, so that someone who watches the status can see it.
const TROUBLE_SHOWN_MS = 10_000;

export class BusHealth {
  readonly counters = { frames: 0, droppedFrames: 0, busErrors: 0, busOffs: 0, malformed: 0 };
  lastFrameMs = -Infinity;
  readonly #lastMs = new Map<BusTrouble, number>();
  /** Those that no frame has followed. */
  readonly #standing = new Set<BusTrouble>();

  constructor(readonly remedies: Remedies) {}

  frame(nowMs: number): void {
    this.counters.frames++;
    this.lastFrameMs = nowMs;
    if (this.#standing.size > 0) this.#standing.clear();
  }

  trouble(kind: BusTrouble, nowMs: number, count = 1): void {
    const counter = COUNTERS[kind];
    if (counter !== undefined) this.counters[counter] += count;
    this.#lastMs.set(kind, nowMs);
    this.#standing.add(kind);
  }

  /** The controller has been opened anew, so what kept it shut may have passed. */
  opened(): void {
    for (const kind of ["busOff", "bitrateRefused", "openRefused"] as const) this.#standing.delete(kind);
  }

  /** Why no frame can come, if that is certain. */
  get outage(): string | undefined {
    if (this.#standing.has("busOff")) return `the controller is bus-off. ${this.remedies.busOff}`;
    if (this.#standing.has("bitrateRefused")) return "the adapter refuses the bit rate. Check which it has.";
    if (!this.#standing.has("openRefused")) return undefined;
    return "the adapter refuses to open. Check that it speaks slcan and, for listenOnly, that it has the command L.";
  }

  /** Why no frame has come for this long. */
  explainSilence(silentMs: number): string {
    const { bitrate } = this.remedies;
    if (this.#standing.has("busError")) {
      return `the bus has errors and no frames, so the bit rate may be wrong. ${bitrate}`;
    }
    if (this.#standing.has("malformed")) {
      return "what arrives is not CAN frames. Check its format, and a port's baud rate.";
    }
    return `nothing received for ${silentMs} ms. If the bus is switched on, check the wiring and the bit rate.`;
  }

  /** What is wrong though frames come. */
  fault(nowMs: number): string | undefined {
    const isRecent = (kind: BusTrouble): boolean => nowMs - this.#lastMs.get(kind)! < TROUBLE_SHOWN_MS;
    if (isRecent("busOff")) return "the controller has been bus-off. Check the wiring and the termination.";
    if (isRecent("dropped")) return `frames have been dropped. ${this.remedies.dropped}`;
    return isRecent("busError") ? "the bus has errors. Check the wiring and the termination." : undefined;
  }
}

const COUNTERS: Partial<Record<BusTrouble, keyof BusHealth["counters"]>> = {
  busOff: "busOffs",
  busError: "busErrors",
  dropped: "droppedFrames",
  malformed: "malformed",
};

export const ADAPTER_REMEDIES: Remedies = {
  busOff: "Check the bit rate, the wiring and the termination.",
  bitrate: 'Correct "bitrate".',
  dropped: "The adapter's line is too slow for this bus: raise its baud rate.",
};

export function interfaceRemedies(name: string): Remedies {
  return {
    busOff:
      `Check the bit rate and the wiring. With "ip link set ${name} type can restart-ms 100" it restarts by itself.`,
    bitrate: `"ip -details link show ${name}" gives it.`,
    dropped: "Raise the kernel's net.core.rmem_max to 4194304.",
  };
}
