import { epochNowMs } from "../base/clock.ts";
import type { OpenProblem } from "../base/open_problems.ts";
import { metric } from "../pipeline/points/metrics.ts";
import type { Publisher } from "../pipeline/publish/publisher.ts";

const LOOK_EVERY_MS = 2000;
const MIN_INTERVAL_MS = 10_000;
// It goes ahead of the readings, and is still subject to the store's limits.
const PRIORITY = 2;

/** Sends the list of problems to the broker whenever it has changed. */
export class ProblemNotice implements Disposable {
  readonly #timer: ReturnType<typeof setInterval>;
  #sent: string | undefined;
  #nextMs = 0;

  /** `list` gives nothing while there is no connection, since a backlog of such lists would only be out of date. */
  constructor(readonly publisher: Publisher, readonly list: () => OpenProblem[] | undefined) {
    this.#timer = setInterval(() => this.#look(), LOOK_EVERY_MS);
  }

  [Symbol.dispose](): void {
    clearInterval(this.#timer);
  }

  #look(): void {
    const problems = performance.now() < this.#nextMs ? undefined : this.list();
    const json = JSON.stringify(problems);
    if (problems === undefined || json === this.#sent) return;
    [this.#sent, this.#nextMs] = [json, performance.now() + MIN_INTERVAL_MS];
    const metrics = [metric("count", "uint32", problems.length), metric("problems", "string", json)];
    this.publisher.publish("gateway", "problems", { sentOn: epochNowMs(), metrics }, { priority: PRIORITY })
      .catch(() => this.#sent = undefined);
  }
}
