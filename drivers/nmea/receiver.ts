import { IdleTimer } from "../../core/pipeline/devices/kit/idle_timer.ts";
import { LineSplitter } from "../../core/pipeline/devices/kit/line_splitter.ts";
import { EPOCH_GAP_MS, Epochs } from "./protocol/epochs.ts";
import { type FixReport, parseSentence } from "./protocol/sentence.ts";

// The standard allows 82, but precise receivers go beyond that, and binary messages may come before the "$".
const MAX_LINE_BYTES = 1024;

/** From a receiver's bytes to its epochs. The last of a burst is given once the receiver pauses. */
export class Receiver {
  readonly counters = {
    sentences: 0,
    ignored: 0,
    badChecksum: 0,
    noChecksum: 0,
    malformed: 0,
    tooLong: 0,
    noiseBytes: 0,
  };
  readonly #splitter: LineSplitter;
  readonly #epochs: Epochs;
  readonly #pause: IdleTimer;

  /** When the first sentence of the present epoch came. */
  #arrivedMs: number | undefined;

  /** `emit` also gets that time, on the monotonic clock. */
  constructor(emit: (epoch: FixReport, arrivedMs: number) => void, requireChecksum = true) {
    const decoder = new TextDecoder("latin1");
    this.#epochs = new Epochs((epoch) => {
      const arrivedMs = this.#arrivedMs!;
      this.#arrivedMs = undefined;
      emit(epoch, arrivedMs);
    });
    this.#pause = new IdleTimer(EPOCH_GAP_MS, () => this.#finish());
    this.#splitter = new LineSplitter({ delimiter: "newline", maxLineBytes: MAX_LINE_BYTES }, (bytes, damage) => {
      if (damage !== undefined) return void this.counters[damage === "tooLong" ? damage : "malformed"]++;
      const line = decoder.decode(bytes);
      const start = line.lastIndexOf("$");
      this.counters.noiseBytes += start < 0 ? line.length : start;
      const sentence = parseSentence(line, requireChecksum);
      this.counters[typeof sentence === "string" ? sentence : "sentences"]++;
      if (typeof sentence === "string") return;
      this.#epochs.add(sentence);
      this.#arrivedMs ??= performance.now();
    });
  }

  push(bytes: Uint8Array): void {
    this.#splitter.push(bytes);
    this.#pause.touch();
  }

  /** The stream has broken or ended. */
  cut(): void {
    this.#pause.cancel();
    this.#splitter.cut();
    this.#finish();
    this.forgetDate();
  }

  /** The receiver has fallen silent, perhaps for days. */
  forgetDate(): void {
    this.#epochs.forgetDate();
  }

  #finish(): void {
    this.#epochs.finish();
    this.#arrivedMs = undefined;
  }
}
