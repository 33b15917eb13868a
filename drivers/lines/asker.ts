// Requests on a period, for a device that speaks only when it is asked.

import { messageOf } from "../../core/base/errors.ts";
import { quote } from "../../core/base/text.ts";
import { sleep } from "../../core/base/timing.ts";
import { Mutex } from "../../core/base/mutex.ts";
import type { DeviceContext } from "../../core/pipeline/devices/driver.ts";
import { Schedule } from "../../core/pipeline/devices/kit/schedule.ts";
import { linkLabel } from "../../core/pipeline/link/address.ts";
import type { Line } from "../../core/pipeline/devices/kit/line_reader.ts";
import type { Asking, LineRequest } from "./schema.ts";

export interface Answer {
  request: LineRequest;
  line: Line;
}

export interface AskedDevice {
  /** Forgets the start of a line, which cannot belong to the answer that is to come. */
  discardPart(): void;
  send(text: string): Promise<unknown>;
  /** `failure` is why the rest of the requests have no answer. */
  polled(answers: Answer[], failure: string | undefined): void;
}

export class Asker {
  readonly counters = { polls: 0, timeouts: 0, unasked: 0 };
  #settle: ((outcome: Line | string) => void) | undefined;
  /** Shared by the devices on a link, so that an answer is heard only by the one that has asked. */
  readonly #floor: { mutex: Mutex; holder?: Asker };

  constructor(readonly asking: Asking, readonly device: AskedDevice, context: DeviceContext) {
    this.#floor = context.shared(linkLabel(context.link.address), () => ({ mutex: new Mutex() }));
  }

  async run(signal: AbortSignal): Promise<void> {
    const schedule = new Schedule(this.asking.everyMs);
    signal.addEventListener("abort", () => this.fail("the device is stopping"));
    while (!signal.aborted) {
      await this.#floor.mutex.run(() => this.#poll(signal));
      await schedule.nextTurn(signal);
    }
  }

  hear(line: Line): void {
    if (this.#settle !== undefined) this.#settle({ ...line, bytes: line.bytes.slice() });
    else if (this.#floor.holder === undefined || this.#floor.holder === this) this.counters.unasked++;
  }

  fail(reason: string): void {
    this.#settle?.(reason);
  }

  /** It ends at the first failure, since a late answer would be taken for that of the next request. */
  async #poll(signal: AbortSignal): Promise<void> {
    const answers: Answer[] = [];
    let failure: string | undefined;
    const { timeouts } = this.counters;
    this.#floor.holder = this;
    for (const request of this.asking.requests) {
      if (signal.aborted) break;
      const outcome = await this.#ask(request.send);
      if (typeof outcome === "string") failure = outcome;
      else answers.push({ request, line: outcome });
      if (failure !== undefined) break;
    }
    if (!signal.aborted) {
      this.counters.polls++;
      this.device.polled(answers, failure);
    }
    // A late answer is given time to arrive while nothing is being asked.
    if (this.counters.timeouts > timeouts) await sleep(this.asking.timeoutMs, signal);
    this.#floor.holder = undefined;
  }

  #ask(text: string): Promise<Line | string> {
    const { timeoutMs } = this.asking;
    this.device.discardPart();
    return new Promise((resolve) => {
      const timer = setTimeout(() => {
        this.counters.timeouts++;
        settle(`no answer to ${quote(text)} in ${timeoutMs} ms. Check the wiring, the baud rate and lineEnd.`);
      }, timeoutMs);
      const settle = this.#settle = (outcome: Line | string): void => {
        clearTimeout(timer);
        if (this.#settle === settle) this.#settle = undefined;
        resolve(outcome);
      };
      this.device.send(text).catch((error) => settle(messageOf(error)));
    });
  }
}
