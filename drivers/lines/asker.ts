// Requests, for a device that speaks only when it is asked.

import { messageOf } from "../../core/base/errors.ts";
import { Mutex } from "../../core/base/mutex.ts";
import { quote } from "../../core/base/text.ts";
import { sleep } from "../../core/base/timing.ts";
import type { Failure } from "../../core/pipeline/devices/kit/client.ts";
import type { Line } from "../../core/pipeline/devices/kit/line_reader.ts";
import type { Link } from "../../core/pipeline/link/link.ts";
import { sharedOn } from "../../core/pipeline/link/shared.ts";
import type { Asking, LineRequest } from "./schema.ts";

export interface Round {
  answers: { request: LineRequest; line: Line }[];
  /** Why the rest of the requests have no answer. */
  failure?: Failure;
}

export interface AskedDevice {
  /** Forgets the start of a line, which cannot belong to the answer that is to come. */
  discardPart(): void;
  send(text: string): Promise<unknown>;
}

export class Asker {
  readonly counters = { timeouts: 0, unasked: 0 };
  #settle: ((outcome: Line | Failure) => void) | undefined;
  /** The devices on a link take turns, so that an answer is heard only by the one that has asked. */
  readonly #turns: { mutex: Mutex; current?: Asker; onRequest: Set<() => void> };

  constructor(readonly asking: Asking, readonly device: AskedDevice, link: Link) {
    this.#turns = sharedOn(link, Asker, () => ({ mutex: new Mutex(), onRequest: new Set() }));
  }

  /**
   * Sends the requests in the device's turn. It stops at a failure, or a late answer would pass for the next one's.
   * Until then `onRequest` is called for each request on the link, since waiting behind others is progress too.
   */
  askAll(signal: AbortSignal, onRequest: () => void): Promise<Round> {
    this.#turns.onRequest.add(onRequest);
    return new Promise((resolve, reject) => {
      this.#turns.mutex.run(async () => {
        this.#turns.current = this;
        const round = await this.#askInTurn(signal);
        this.#turns.onRequest.delete(onRequest);
        resolve(round);
        // A late answer is given time to arrive while nothing is being asked.
        if (round.failure?.scope === "device") await sleep(this.asking.timeoutMs, signal);
        this.#turns.current = undefined;
      }).catch(reject);
    });
  }

  hear(line: Line): void {
    if (this.#settle !== undefined) this.#settle({ ...line, bytes: line.bytes.slice() });
    else if ((this.#turns.current ?? this) === this) this.counters.unasked++;
  }

  /** Ends the wait for an answer, because the link has failed. */
  fail(reason: string): void {
    this.#settle?.({ scope: "link", reason, wasSent: true });
  }

  async #askInTurn(signal: AbortSignal): Promise<Round> {
    const answers: Round["answers"] = [];
    for (const request of this.asking.requests) {
      if (signal.aborted) {
        return { answers, failure: { scope: "link", reason: "the device is stopping", wasSent: false } };
      }
      for (const onRequest of this.#turns.onRequest) onRequest();
      const outcome = await this.#ask(request.send);
      if ("scope" in outcome) return { answers, failure: outcome };
      answers.push({ request, line: outcome });
    }
    return { answers };
  }

  #ask(text: string): Promise<Line | Failure> {
    const { timeoutMs } = this.asking;
    this.device.discardPart();
    return new Promise((resolve) => {
      const timer = setTimeout(() => {
        this.counters.timeouts++;
        const reason = `no answer to ${quote(text)} in ${timeoutMs} ms. Check the wiring, the baud rate and lineEnd.`;
        settle({ scope: "device", reason, wasSent: true });
      }, timeoutMs);
      const settle = this.#settle = (outcome: Line | Failure): void => {
        clearTimeout(timer);
        if (this.#settle === settle) this.#settle = undefined;
        resolve(outcome);
      };
      this.device.send(text).catch((error) => settle({ scope: "link", reason: messageOf(error), wasSent: false }));
    });
  }
}
