// A serial port as programs see it. The library and apps each supply the few methods that reach the port itself.

import { validate } from "../../core/input/validate.ts";
import type { FlowControl, Parity, Rs485Settings } from "../../core/pipeline/link/serial_settings.ts";
import type { PortStatus, Signals } from "../../core/pipeline/link/port_status.ts";
import { SerialError } from "../../core/pipeline/link/serial_error.ts";
import { IdleTimer } from "../../core/pipeline/devices/kit/idle_timer.ts";
import { lineFormat } from "../../core/pipeline/devices/kit/line_format.ts";
import { type Damage, readLines } from "../../core/pipeline/devices/kit/line_reader.ts";

type FlowControlName = "none" | "rtsCts" | "xonXoff" | FlowControl;

/**
 * Sets a port up, with the keys of a port's entry in the configuration.
 *
 * ```ts
 * import type { SerialOptions } from "sluice";
 *
 * const options: SerialOptions = { baud: 19200, parity: "even" };
 * ```
 */
export interface SerialOptions {
  /** "auto", the default, keeps the rate that the port has. */
  baud?: number | "auto";
  dataBits?: 5 | 6 | 7 | 8;
  parity?: Parity;
  stopBits?: 1 | 1.5 | 2;
  flowControl?: FlowControlName | readonly FlowControlName[];
  rs485?: boolean | Partial<Rs485Settings>;
  lowLatency?: boolean;
  dtr?: boolean;
  rts?: boolean;
}

/** The keys of a `lines` device that say what a line is. */
export interface LineOptions {
  delimiter?: string;
  lengthBytes?: number;
  idleMs?: number;
  maxLineBytes?: number;
  keepEmpty?: boolean;
  encoding?: string;
  /** Gets what is left out for being damaged. */
  onDamage?(damaged: { damage: Damage; reason: string; bytes: Uint8Array }): void;
}

export interface Chunk {
  bytes: Uint8Array;
  /** Whether it is the first after an opening, and may be the tail of something. */
  isMidStream: boolean;
}

/**
 * An open serial port. Its methods reject with a SerialError. It reopens itself after an unplugging, until it is
 * closed.
 *
 * ```ts
 * import type { SerialPort } from "sluice";
 *
 * async function ask(port: SerialPort): Promise<string | undefined> {
 *   await port.write("SI\r\n");
 *   for await (const line of port.lines()) return line;
 * }
 * ```
 */
export abstract class Port implements AsyncDisposable {
  #readable: ReadableStream<Uint8Array> | undefined;
  #writable: WritableStream<Uint8Array | string> | undefined;
  /** Outlives a reader that gives up, so that the next one gets its bytes. */
  #pendingRead: Promise<Chunk | undefined> | undefined;
  #isReadingLines = false;

  /** Waits for bytes. Gives nothing once closed, and rejects as "disconnected" once at each gap in the stream. */
  protected abstract read(): Promise<Chunk | undefined>;
  /** Resolves once the system has the bytes. Text is sent as UTF-8. */
  abstract write(data: Uint8Array | string): Promise<void>;
  /** Resolves once all that was written has left the port. */
  abstract drain(): Promise<void>;
  /** Changes the given settings at once, or none of them. They outlast an unplugging. */
  abstract configure(changes: SerialOptions): Promise<void>;
  abstract status(): Promise<PortStatus>;
  abstract getSignals(): Promise<Signals>;
  abstract setSignals(signals: { dtr?: boolean; rts?: boolean }): Promise<void>;
  /** Follows all that was written. */
  abstract sendBreak(durationMs?: number): Promise<void>;
  /** Discards what has not been sent or read. */
  abstract close(): Promise<void>;

  /** Fails at an unplugging. This is then a new stream, which waits for the port's return. */
  get readable(): ReadableStream<Uint8Array> {
    const stream: ReadableStream<Uint8Array> = this.#readable ??= new ReadableStream<Uint8Array>({
      pull: async (controller) => {
        if (this.#isReadingLines) {
          this.#readable = undefined;
          throw beingRead();
        }
        const [outcome] = await Promise.allSettled([this.#peek()]);
        if (this.#readable !== stream) return;
        this.#pendingRead = undefined;
        if (outcome.status === "rejected") {
          this.#readable = undefined;
          controller.error(outcome.reason);
        } else if (outcome.value === undefined) controller.close();
        else controller.enqueue(outcome.value.bytes);
      },
      cancel: () => this.#readable = undefined,
    }, { highWaterMark: 0 });
    return stream;
  }

  /** Closing it drains the port and leaves that open. Once it has ended or failed, this is a new stream. */
  get writable(): WritableStream<Uint8Array | string> {
    const retire = (): void => this.#writable = undefined;
    return this.#writable ??= new WritableStream({
      write: (data) =>
        this.write(data).catch((error) => {
          retire();
          throw error;
        }),
      close: () => this.drain().finally(retire),
      abort: retire,
    });
  }

  /** Whole, undamaged lines without their ends, across unpluggings, until the port is closed. */
  async *lines({ onDamage, ...options }: LineOptions = {}): AsyncGenerator<string, void> {
    const format = validate(lineFormat, options, "options");
    if (this.#isReadingLines || this.#readable?.locked) throw beingRead();
    this.#readable = undefined;
    const ready: string[] = [];
    const splitter = readLines(format, (line) => {
      if (line.damage === undefined) ready.push(line.text);
      else onDamage?.({ ...line, bytes: line.bytes.slice() });
    });
    this.#isReadingLines = true;
    try {
      for (let isInLine = false;;) {
        const next = await this.#next(isInLine ? format.idleMs : undefined);
        isInLine = typeof next === "object";
        if (typeof next === "object") {
          if (next.isMidStream) splitter.joinLate();
          splitter.push(next.bytes);
        } else if (next === "idle") splitter.idle();
        else splitter.cut();
        for (const text of ready.splice(0)) yield text;
        if (next === undefined) return;
      }
    } finally {
      this.#isReadingLines = false;
    }
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #peek(): Promise<Chunk | undefined> {
    return this.#pendingRead ??= this.read();
  }

  async #next(idleMs: number | undefined): Promise<Chunk | "idle" | "gap" | undefined> {
    const idle = Promise.withResolvers<"idle">();
    const timer = idleMs === undefined ? undefined : new IdleTimer(idleMs, () => idle.resolve("idle"));
    timer?.touch();
    const [outcome] = await Promise.allSettled([Promise.race([this.#peek(), idle.promise])]);
    timer?.cancel();
    if (outcome.status === "fulfilled" && outcome.value === "idle") return "idle";
    this.#pendingRead = undefined;
    if (outcome.status === "fulfilled") return outcome.value;
    if (outcome.reason instanceof SerialError && outcome.reason.kind === "disconnected") return "gap";
    throw outcome.reason;
  }
}

function beingRead(): SerialError {
  return new SerialError("inUse", "The port is being read already. Use either readable or one loop over lines.");
}
