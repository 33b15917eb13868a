import { once } from "node:events";
import { linkLabel } from "../../core/pipeline/link/address.ts";
import type { Link } from "../../core/pipeline/link/link.ts";
import { sharedOn } from "../../core/pipeline/link/shared.ts";
import type { Dataset } from "./model.ts";
import { encodeSlip, SlipDecoder } from "./protocol/slip.ts";
import { encodeTelegram } from "./protocol/telegram.ts";
import { repeat } from "./repeat.ts";
import type { MvbEntry } from "./schema.ts";
import type { TelegramPorts } from "./telegram_ports.ts";
import type { Carrier } from "./traffic.ts";

type Listener = (octets: Uint8Array | undefined) => void;

/** Telegrams on a serial port or a TCP connection. */
export class TelegramLine implements Carrier {
  constructor(
    readonly link: Link,
    readonly ports: TelegramPorts,
    readonly sending: MvbEntry["sendTelegrams"],
    readonly cycleMs: number,
  ) {}

  get fault(): string | undefined {
    const { state, reason } = this.link.condition.report();
    return state === "down" ? `${linkLabel(this.link.address)}: ${reason}` : undefined;
  }

  async run(signal: AbortSignal): Promise<void> {
    const send = (source: Dataset): void => this.#send(source);
    const answer = this.sending === "polled" ? send : undefined;
    const listener: Listener = (octets) => this.ports.take(this.link.address.name, octets, answer);
    const listeners = sharedOn(this.link, TelegramLine, () => startDecoding(this.link)).add(listener);
    try {
      if (this.sending === "cyclic") await repeat(this.cycleMs, signal, () => this.ports.sources.forEach(send));
      else if (!signal.aborted) await once(signal, "abort");
    } finally {
      listeners.delete(listener);
    }
  }

  #send(source: Dataset): void {
    const data = this.ports.traffic.outgoing(source);
    if (data === undefined || this.link.condition.state !== "up") return;
    const octets = encodeTelegram(source.port!, data);
    this.link.write(encodeSlip(octets));
    this.ports.traffic.noteSent(this.link.address.name, octets);
  }
}

/** Starts the link, and returns the set of listeners that get its frames. */
function startDecoding(link: Link): Set<Listener> {
  const listeners = new Set<Listener>();
  const decoder = new SlipDecoder();
  const forgetPartialFrame = (): void => decoder.reset();
  link.start({
    connecting: forgetPartialFrame,
    down: forgetPartialFrame,
    up: forgetPartialFrame,
    received: () => decoder.drain(link.ring, (octets) => listeners.forEach((listener) => listener(octets))),
  });
  return listeners;
}
