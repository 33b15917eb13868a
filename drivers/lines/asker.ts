// Requests, for a device that speaks only when it is asked.

import { messageOf } from "../../core/base/errors.ts";
import { Mutex } from "../../core/base/mutex.ts";
import { quote } from "../../core/base/text.ts";
import { sleep } from "../../core/base/timing.ts";
import type { Failure } from "../../core/pipeline/devices/kit/client.ts";
import type { Line } from "../../core/pipeline/devices/kit/line_reader.ts";
import type { Link } from "../../core/pipeline/link/link.ts";
import { sharedOn } from "../../core/pipeline/link/shared.ts";
import type { LineVerdict } from "./answers.ts";
import type { Asking, LineRequest } from "./schema.ts";

export interface Answer {
  request: LineRequest;
  line: Line;
  verdict: LineVerdict;
}

export interface Round {
  answers: Answer[];
  /** Why the rest of the requests have no answer. */
  failure?: Failure;
}

export interface AskedDevice {
  /** Forgets the start of a line, which cannot belong to the answer that is to come. */
  discardPart(): void;
  send(text: string): Promise<unknown>;
  judge(line: Line, request: LineRequest, hasEchoed: boolean): LineVerdict;
}

/** A request that awaits its answer. */
interface Exchange {
  request: LineRequest;
  hasEchoed: boolean;
  /** The last line that was not the answer. */
  standIn?: Answer;
  settle(outcome: Answer | Failure): void;
}

export class Asker {
  readonly counters = { timeouts: 0, unasked: 0, passedOver: 0 };
  #exchange: Exchange | undefined;
  /** Whether an echo has ever been followed by another line. */
  #isKnownToEcho = false;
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
        const mayBeLate = round.failure?.scope === "device" || round.answers.at(-1)?.verdict.is === "other";
        if (mayBeLate) await sleep(this.asking.timeoutMs, signal);
        this.#turns.current = undefined;
      }).catch(reject);
    });
  }

  hear(line: Line): void {
    const exchange = this.#exchange;
    if (exchange === undefined) {
      if ((this.#turns.current ?? this) === this) this.counters.unasked++;
      return;
    }
    const { request, hasEchoed } = exchange;
    const verdict = this.device.judge(line, request, hasEchoed);
    const answer = { request, line: { ...line, bytes: line.bytes.slice() }, verdict };
    this.#isKnownToEcho ||= hasEchoed;
    if (verdict.is === "answer") return exchange.settle(answer);
    this.counters.passedOver++;
    if (verdict.is === "echo") exchange.hasEchoed = true;
    if (verdict.is !== "echo" || (verdict.mayBeAnswer && !this.#isKnownToEcho)) exchange.standIn = answer;
  }

  /** Ends the wait for an answer, because the link has failed. */
  fail(reason: string): void {
    this.#exchange?.settle({ scope: "link", reason, wasSent: true });
  }

  async #askInTurn(signal: AbortSignal): Promise<Round> {
    const answers: Round["answers"] = [];
    for (const request of this.asking.requests) {
      // The answer to the request before may still be to come.
      if (answers.at(-1)?.verdict.is === "other") await sleep(this.asking.timeoutMs, signal);
      if (signal.aborted) {
        return { answers, failure: { scope: "link", reason: "the device is stopping", wasSent: false } };
      }
      for (const onRequest of this.#turns.onRequest) onRequest();
      const outcome = await this.#ask(request);
      if ("scope" in outcome) return { answers, failure: outcome };
      answers.push(outcome);
    }
    return { answers };
  }

  #ask(request: LineRequest): Promise<Answer | Failure> {
    const { timeoutMs } = this.asking;
    this.device.discardPart();
    return new Promise((resolve) => {
      const timer = setTimeout(() => {
        if (exchange.standIn !== undefined) return settle(exchange.standIn);
        this.counters.timeouts++;
        const reason = `no answer to ${quote(request.send)} in ${timeoutMs} ms${
          exchange.hasEchoed ? ", only its echo" : ""
        }. Check the wiring, the baud rate and lineEnd.`;
        settle({ scope: "device", reason, wasSent: true });
      }, timeoutMs);
      const settle = (outcome: Answer | Failure): void => {
        clearTimeout(timer);
        if (this.#exchange === exchange) this.#exchange = undefined;
        resolve(outcome);
      };
      const exchange: Exchange = this.#exchange = { request, hasEchoed: false, settle };
      this.device.send(request.send).catch((error) =>
        settle({ scope: "link", reason: messageOf(error), wasSent: false })
      );
    });
  }
}
