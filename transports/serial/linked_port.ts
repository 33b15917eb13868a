// deno-lint-ignore-file require-await

import { messageOf } from "../../core/base/errors.ts";
import type { Log } from "../../core/base/log.ts";
import { formatAdvice } from "../../core/input/advice.ts";
import { validate } from "../../core/input/validate.ts";
import type { SerialSettings } from "../../core/pipeline/link/serial_settings.ts";
import { ByteChannel } from "../../core/pipeline/link/byte_channel.ts";
import { Link } from "../../core/pipeline/link/link.ts";
import { unsupportedByLinux, wellFormedPortEntry } from "../../core/pipeline/link/port_entry.ts";
import type { PortStatus, Signals } from "../../core/pipeline/link/port_status.ts";
import { RingBuffer } from "../../core/pipeline/link/ring_buffer.ts";
import { SerialError } from "../../core/pipeline/link/serial_error.ts";
import { watchPath } from "./events.ts";
import { Inbox } from "./inbox.ts";
import { serialOpener } from "./opener.ts";
import { type Chunk, Port, type SerialOptions } from "./port.ts";
import type { SerialTransport } from "./transport.ts";

// Its landing then takes the 4096 bytes that the kernel gives in one read.
const RING_BYTES = 8192;
const DEFAULT_BREAK_MS = 250;
const MAX_BREAK_MS = 60_000;
const MAX_UNSENT_BYTES = 16 * 1024 * 1024;
const MAX_UNSENT_WRITES = 1000;

/** Throws an "invalid" or "unsupported" SerialError. */
export function readPortOptions(options: object): SerialSettings {
  let settings: SerialSettings;
  try {
    settings = validate(wellFormedPortEntry, options, "options");
  } catch (error) {
    throw new SerialError("invalid", messageOf(error));
  }
  const advice = unsupportedByLinux(settings);
  const objection = advice && formatAdvice(advice);
  if (objection !== undefined) throw new SerialError("unsupported", objection);
  return settings;
}

export function withChanges({ keepsBaud, ...settings }: SerialSettings, changes: SerialOptions): SerialSettings {
  const given = Object.entries(changes).filter(([, value]) => value !== undefined);
  const flowControl = settings.flowControl?.length ? settings.flowControl : undefined;
  const baud = keepsBaud ? "auto" : settings.baud;
  return readPortOptions({ ...settings, baud, flowControl, ...Object.fromEntries(given), path: settings.path });
}

/** A port of this process's own, on a link that reopens it. */
export class LinkedPort extends Port {
  readonly link: Link;
  /** Settles once it has been opened. With `waitsForPort`, an absent one is no failure. */
  readonly opened: Promise<void>;
  readonly #inbox: Inbox;
  readonly #resources = new DisposableStack();
  #settings: SerialSettings;
  #pause: Disposable | undefined;
  #closing: Promise<void> | undefined;
  #unsentBytes = 0;
  #unsentWrites = 0;

  constructor(
    settings: SerialSettings,
    { name = settings.path, owner = "a SerialPort", waitsForPort = false, log = (() => {}) as Log },
  ) {
    super();
    this.#settings = settings;
    const open = serialOpener(() => this.#settings, owner);
    // The channel would filter an echo only of what is sent through it.
    const address = { kind: "port", name, serial: { ...settings, echo: false } } as const;
    const link = this.link = new Link(address, open, log, new RingBuffer(RING_BYTES));
    const inbox = this.#inbox = new Inbox(link.ring.landing.length);
    const { promise, resolve, reject } = Promise.withResolvers<void>();
    this.opened = promise;
    let isUp = false;
    this.#resources.use(watchPath(settings.path));
    this.#resources.defer(() => {
      inbox.close();
      reject(this.#closedError());
      this.#closing = link.close();
    });
    ByteChannel.on(link).listen({
      up: () => {
        isUp = true;
        resolve();
      },
      received: (bytes, isMidStream) => {
        inbox.add(bytes, isMidStream);
        if (inbox.isFull) this.#pause ??= link.pause();
      },
      broken: () => {
        if (isUp) inbox.addGap(new SerialError("disconnected", `${settings.path} was unplugged.`));
        isUp = false;
        const { failure } = link;
        if (failure instanceof SerialError && !(waitsForPort && failure.kind === "notFound")) reject(failure);
      },
    });
  }

  override async read(): Promise<Chunk | undefined> {
    const chunk = await this.#inbox.take();
    if (!this.#inbox.isFull) {
      const pause = this.#pause;
      this.#pause = undefined;
      pause?.[Symbol.dispose]();
    }
    return chunk;
  }

  async write(data: Uint8Array | string): Promise<void> {
    if (typeof data !== "string" && !(data instanceof Uint8Array)) {
      throw new SerialError("invalid", "Only text or a Uint8Array can be written.");
    }
    if (this.#unsentBytes > MAX_UNSENT_BYTES || this.#unsentWrites >= MAX_UNSENT_WRITES) {
      throw new SerialError(
        "invalid",
        "Too much is waiting to be sent. Await each write, or use writable.",
      );
    }
    // A copy, because the caller may reuse its bytes while they wait.
    const bytes = typeof data === "string" ? new TextEncoder().encode(data) : new Uint8Array(data);
    const sending = this.#transport.send(bytes);
    this.#unsentBytes += bytes.length;
    this.#unsentWrites++;
    await sending.finally(() => {
      this.#unsentBytes -= bytes.length;
      this.#unsentWrites--;
    });
  }

  async drain(): Promise<void> {
    await this.#transport.drain();
  }

  async configure(changes: SerialOptions): Promise<void> {
    const settings = withChanges(this.#settings, changes);
    this.#transport.configure(settings);
    this.#settings = settings;
  }

  async status(): Promise<PortStatus> {
    return this.#transport.status();
  }

  async getSignals(): Promise<Signals> {
    return this.#transport.signals();
  }

  async setSignals({ dtr, rts }: { dtr?: boolean; rts?: boolean }): Promise<void> {
    const settings = withChanges(this.#settings, { dtr, rts });
    this.#transport.setSignals(settings);
    this.#settings = settings;
  }

  async sendBreak(durationMs: number = DEFAULT_BREAK_MS): Promise<void> {
    if (!(durationMs >= 1 && durationMs <= MAX_BREAK_MS)) {
      throw new SerialError("invalid", `A break lasts from 1 to ${MAX_BREAK_MS} ms.`);
    }
    await this.#transport.sendBreak(durationMs);
  }

  async close(): Promise<void> {
    this.#resources.dispose();
    await this.#closing;
  }

  get #transport(): SerialTransport {
    if (this.#resources.disposed) throw this.#closedError();
    const { transport, condition } = this.link;
    if (transport !== undefined) return transport as SerialTransport;
    throw new SerialError("disconnected", condition.report().reason ?? `${this.#settings.path} was unplugged.`);
  }

  #closedError(): SerialError {
    return new SerialError("closed", `${this.#settings.path} has been closed.`);
  }
}
