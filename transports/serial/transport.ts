import { attempt } from "../../core/base/attempt.ts";
import { sleep, waitAtMost } from "../../core/base/timing.ts";
import { Mutex } from "../../core/base/mutex.ts";
import { characterTimeMs, type SerialSettings } from "../../core/pipeline/link/serial_settings.ts";
import type { Transport, TransportEvents } from "../../core/pipeline/link/transport.ts";
import type { LineSettings, PortStatus, Signals } from "../../core/pipeline/link/port_status.ts";
import { SerialError } from "../../core/pipeline/link/serial_error.ts";
import { write } from "../../ffi/descriptor.ts";
import { Errno, SystemError } from "../../ffi/libc.ts";
import { discardBuffers, getTermios } from "../../ffi/termios.ts";
import { claimPort } from "./claim.ts";
import type { PortInfo } from "./discovery.ts";
import { announceData, announceLoss, announceOpened } from "./events.ts";
import { explainCallFailure, explainOpenFailure, unsupported } from "./failures.ts";
import { sleepFinely } from "./fine_sleep.ts";
import { applyLineSettings, applyLowLatency, type SerialLine } from "./line_settings.ts";
import { isNumberedUsbName } from "./locator.ts";
import { readTerminal, type TerminalReader } from "./terminal_reader.ts";
import * as uart from "../../ffi/uart.ts";

const { TIOCM_CTS, TIOCM_DSR, TIOCM_CAR, TIOCM_RNG, TIOCM_DTR, TIOCM_RTS } = uart.UartFlag;
// The kernel's buffer holds 4096, so the line is kept busy by topping it up after this many.
const REFILL_CHARACTERS = 256;
const MAX_WAIT_MS = 50;
const PAUSED_CHECK_MS = 100;
// How long a USB adapter may sit on bytes, and how many the FIFO of a UART may.
const ADAPTER_LATENCY_MS = 20;
const FIFO_CHARACTERS = 16;
const ADAPTER_BUFFER_CHARACTERS = 1024;
const FINISH_MARGIN_MS = 1000;
// As long as the kernel itself would wait.
const MAX_FINISH_MS = 30_000;

/** One opening of a serial port. Its methods throw a SerialError. */
export class SerialTransport implements Transport {
  readonly midStreamUntilMs: number;
  readonly sleepFinely = sleepFinely;
  readonly #port: PortInfo;
  readonly #events: TransportEvents;
  readonly #resources: DisposableStack;
  readonly #closing = new AbortController();
  readonly #line: SerialLine & { device: string };
  readonly #reader: TerminalReader;
  readonly #errorsAtOpening: Record<string, number> | undefined;
  #wanted: SerialSettings;
  #actual: LineSettings;
  #lowLatency: PortStatus["lowLatency"];
  #receivedBytes = 0;
  #sentBytes = 0;
  #drainedBytes = 0;
  /** The earliest time by which all that was written can have left. */
  #sendingUntilMs = 0;
  #isBreaking = false;
  readonly #mutex = new Mutex();
  #pausedCheck: ReturnType<typeof setInterval> | undefined;

  constructor(port: PortInfo, settings: SerialSettings, owner: string, events: TransportEvents) {
    this.#port = port;
    this.#events = events;
    this.#wanted = settings;
    using resources = new DisposableStack();
    const { fd, device } = resources.use(claimPort(port.path, settings.path, owner));
    try {
      const hasWire = !device.startsWith("/dev/pts/") || attempt(() => uart.getModemLines(fd)) !== undefined;
      this.#line = { fd, device, path: settings.path, driver: port.driver, hasWire };
      this.#actual = applyLineSettings(this.#line, settings);
      this.#lowLatency = applyLowLatency(fd, settings.lowLatency ?? true);
      this.#errorsAtOpening = attempt(() => uart.getErrorCounts(fd));
      discardBuffers(fd);
      this.#reader = resources.adopt(
        readTerminal(fd, {
          landing: events.landing,
          received: (count) => {
            this.#receivedBytes += count;
            events.received(count);
            announceData(port);
          },
          lost: (reason) => this.#lose(reason),
        }),
        (reader) => reader.stop(),
      );
      // The reader has opened the port a second time, which exclusive mode would refuse and which raises DTR and RTS.
      // A pty would stay exclusive after a crash, for as long as its other end is open.
      if (hasWire) uart.setExclusive(fd, true);
      resources.defer(() => attempt(() => uart.setExclusive(fd, false)));
      this.#applySignals(settings);
    } catch (error) {
      throw explainOpenFailure(settings.path, error);
    }
    // Otherwise closing waits for unsent bytes, for up to 30 s. A pty never waits, and its reader still gets them.
    if (this.#line.hasWire) resources.defer(() => attempt(() => discardBuffers(fd)));
    this.#resources = resources.move();
    const settlingMs = ADAPTER_LATENCY_MS + FIFO_CHARACTERS * characterTimeMs(this.#actual);
    this.midStreamUntilMs = this.#line.hasWire ? performance.now() + settlingMs : 0;
    queueMicrotask(() => {
      if (!this.#resources.disposed) announceOpened();
      if (!this.#resources.disposed) events.opened();
    });
  }

  write(bytes: Uint8Array<ArrayBuffer>): void {
    // A frame is far smaller than the kernel's buffer, so a short write means that the line has stopped.
    if (this.#writeSome(bytes) < bytes.length) throw new Error("the port has stopped sending");
  }

  send(bytes: Uint8Array<ArrayBuffer>): Promise<void> {
    return this.#mutex.run(async () => {
      while ((bytes = bytes.subarray(this.#call("writing", () => this.#writeSome(bytes)))).length > 0) {
        await this.#waitFor(REFILL_CHARACTERS);
      }
    });
  }

  /** Resolves once all that was sent before has left the port. */
  drain(): Promise<void> {
    return this.#mutex.run(() => this.#drain());
  }

  /** Gives what has been written the time that it needs at this rate, and a little more for flow control. */
  finishSending(): Promise<void> | undefined {
    if (!this.#line.hasWire) return undefined;
    const characterMs = characterTimeMs(this.#actual);
    const unsent = attempt(() => uart.countUnsentBytes(this.#line.fd)) ?? 0;
    const heldMs = ADAPTER_LATENCY_MS + this.#heldCharacters * characterMs;
    if (unsent === 0 && attempt(() => uart.isTransmitterEmpty(this.#line.fd)) === true) return undefined;
    if (unsent === 0 && performance.now() > this.#sendingUntilMs + ADAPTER_LATENCY_MS) return undefined;
    const limitMs = Math.min(unsent * characterMs + heldMs + FINISH_MARGIN_MS, MAX_FINISH_MS);
    return waitAtMost(limitMs, this.#drain().catch(() => {}));
  }

  sendBreak(durationMs: number): Promise<void> {
    return this.#mutex.run(async () => {
      // The kernel would report success.
      if (!this.#line.hasWire) throw unsupported(this.#line.path, "a break", "It is a pty.");
      await this.#drain();
      this.#call("a break", (fd) => uart.setBreak(fd, this.#isBreaking = true));
      await sleep(durationMs, this.#closing.signal);
      this.#call("a break", (fd) => uart.setBreak(fd, this.#isBreaking = false));
    });
  }

  /** Applies all of the settings, or leaves them as they were. */
  configure(settings: SerialSettings): void {
    const before = { ...this.#wanted, ...this.#actual, keepsBaud: false };
    const apply = (wanted: SerialSettings): void =>
      this.#call("these settings", (fd) => {
        this.#actual = applyLineSettings(this.#line, wanted);
        this.#applySignals(wanted);
        this.#lowLatency = applyLowLatency(fd, wanted.lowLatency ?? true);
      });
    try {
      apply(settings);
      this.#wanted = settings;
    } catch (error) {
      attempt(() => apply(before));
      throw error;
    }
  }

  signals(): Signals {
    const lines = this.#call("modem lines", uart.getModemLines);
    const [cts, dsr, dcd, ri, dtr, rts] = [TIOCM_CTS, TIOCM_DSR, TIOCM_CAR, TIOCM_RNG, TIOCM_DTR, TIOCM_RTS]
      .map((line) => (lines & line) !== 0);
    return { cts, dsr, dcd, ri, dtr, rts };
  }

  setSignals(settings: SerialSettings): void {
    this.#applySignals(settings);
    this.#wanted = settings;
  }

  setPaused(isPaused: boolean): void {
    this.#reader.setPaused(isPaused);
    clearInterval(this.#pausedCheck);
    if (!isPaused) return;
    this.#pausedCheck = setInterval(() => {
      if (attempt(() => getTermios(this.#line.fd)) === undefined) this.#lose("the port hung up");
    }, PAUSED_CHECK_MS);
  }

  status(): PortStatus {
    const { fd, device, path } = this.#line;
    const { isConsole, stablePath } = this.#port;
    const errors = Object.entries(attempt(() => uart.getErrorCounts(fd)) ?? {})
      .map(([name, count]) => [name, (count - (this.#errorsAtOpening?.[name] ?? 0)) >>> 0]);
    return {
      device,
      settings: structuredClone(this.#actual),
      lowLatency: this.#lowLatency,
      counters: { receivedBytes: this.#receivedBytes, sentBytes: this.#sentBytes, ...Object.fromEntries(errors) },
      warnings: [
        isConsole &&
        "the kernel's console is on this port too. Remove it from the kernel's command line, and its getty.",
        isNumberedUsbName(path) && stablePath && `${path} may be another adapter after a reboot. Use ${stablePath}.`,
      ].filter((warning) => typeof warning === "string"),
    };
  }

  close(): void {
    if (this.#resources.disposed) return;
    if (this.#isBreaking) attempt(() => uart.setBreak(this.#line.fd, false));
    clearInterval(this.#pausedCheck);
    this.#closing.abort();
    this.#resources.dispose();
  }

  #applySignals(settings: SerialSettings): void {
    for (const [name, line] of [["dtr", TIOCM_DTR], ["rts", TIOCM_RTS]] as const) {
      const isOn = settings[name];
      if (isOn === undefined) continue;
      const what = `setting ${name.toUpperCase()}`;
      this.#call(what, (fd) => uart.setModemLines(fd, line, isOn));
      if (this.signals()[name] !== isOn) throw unsupported(this.#line.path, what, "Its driver ignored that.");
    }
  }

  #writeSome(bytes: Uint8Array<ArrayBuffer>): number {
    try {
      const count = write(this.#line.fd, bytes);
      this.#sentBytes += count;
      this.#sendingUntilMs = Math.max(this.#sendingUntilMs, performance.now()) + count * characterTimeMs(this.#actual);
      return count;
    } catch (error) {
      if (error instanceof SystemError && error.errno === Errno.EAGAIN) return 0;
      throw error;
    }
  }

  /** USB adapters do not tell what they still hold, so this is the most that it can be. */
  get #heldCharacters(): number {
    return Math.min(this.#sentBytes - this.#drainedBytes, ADAPTER_BUFFER_CHARACTERS);
  }

  // tcdrain would block, and for ever under flow control.
  async #drain(): Promise<void> {
    for (let unsent; (unsent = this.#call("draining", uart.countUnsentBytes)) > 0;) await this.#waitFor(unsent);
    if (!this.#line.hasWire) return;
    if (attempt(() => uart.isTransmitterEmpty(this.#line.fd)) === undefined) {
      await sleep(ADAPTER_LATENCY_MS + this.#heldCharacters * characterTimeMs(this.#actual), this.#closing.signal);
      this.#drainedBytes = this.#sentBytes;
      return void this.#call("draining", uart.countUnsentBytes);
    }
    while (!this.#call("draining", uart.isTransmitterEmpty)) await this.#waitFor(1);
  }

  #waitFor(characters: number): Promise<void> {
    return sleep(Math.min(Math.max(1, characters * characterTimeMs(this.#actual)), MAX_WAIT_MS), this.#closing.signal);
  }

  /** The descriptor's number may be another file's once it has been closed. */
  #call<Result>(what: string, action: (fd: number) => Result): Result {
    const { fd, path } = this.#line;
    if (this.#closing.signal.aborted) throw new SerialError("disconnected", `${path} was unplugged or closed.`);
    try {
      return action(fd);
    } catch (error) {
      throw explainCallFailure(path, what, error);
    }
  }

  #lose(reason: string): void {
    this.#events.lost(reason);
    announceLoss(this.#port);
  }
}
