import { sleep } from "../../core/base/timing.ts";
import { formatAdvice } from "../../core/input/advice.ts";
import { FormatError } from "./project/sheet.ts";
import { streamRecording } from "./recording_file.ts";
import type { TelegramPorts } from "./telegram_ports.ts";
import type { Carrier } from "./traffic.ts";

const PAUSE_BEFORE_REPEAT_MS = 100;
// Telegrams that are all due at once must not hold up the other devices.
const MAX_TELEGRAMS_PER_TURN = 40;

/** Plays a recording at the pace at which it was made. */
export class Replay implements Carrier {
  fault: string | undefined;

  constructor(readonly path: string, readonly repeats: boolean, readonly ports: TelegramPorts) {}

  async run(signal: AbortSignal): Promise<void> {
    try {
      do {
        await this.#play(signal);
        await sleep(PAUSE_BEFORE_REPEAT_MS, signal);
      } while (this.repeats && !signal.aborted);
    } catch (error) {
      if (!(error instanceof FormatError)) throw error;
      this.fault = `${this.path}${error.line ? `:${error.line}` : ""}: ${formatAdvice(error)}`;
    }
  }

  async #play(signal: AbortSignal): Promise<void> {
    const startMs = performance.now();
    for await (const telegrams of streamRecording(this.path)) {
      for (const [index, { afterMs, hex }] of telegrams.entries()) {
        const delayMs = startMs + afterMs - performance.now();
        if (delayMs >= 1 || index % MAX_TELEGRAMS_PER_TURN === 0) await sleep(Math.max(delayMs, 0), signal);
        if (signal.aborted) return;
        this.ports.take("recording", Uint8Array.fromHex(hex));
      }
    }
  }
}
