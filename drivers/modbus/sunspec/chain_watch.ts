// Looks again for the models that a device did not have, since many add them only once they have started.

import { Backoff } from "../../../core/base/backoff.ts";
import type { Table } from "../protocol/request.ts";
import type { Unit } from "../unit.ts";
import { type ModelChain, walkChain } from "./discovery.ts";
import { MODELS } from "./models.ts";

const FIRST_DELAY_MS = 1000;
/** The longest time between two looks: with nothing measured, as a rule, and where each look costs a timeout. */
const [MAX_EAGER_DELAY_MS, MAX_USUAL_DELAY_MS, MAX_COSTLY_DELAY_MS] = [10_000, 30_000, 300_000];

export class ChainWatch {
  /** The chain with the models that a look has brought to light. */
  grown: ModelChain | undefined;
  readonly #backoff = new Backoff(FIRST_DELAY_MS, MAX_COSTLY_DELAY_MS);
  #dueMs = performance.now() + FIRST_DELAY_MS;

  constructor(public chain: ModelChain, readonly unit: Unit, readonly table: Table, readonly signal: AbortSignal) {}

  /** Says, for the status, what was found and where the search stopped. */
  describe(): string {
    const { models, endAddress, ending } = this.chain;
    const ids = models.map(({ id }) => id).join(", ");
    return `It has the models [${ids}], and their chain ends at ${this.table} ${endAddress} in ${ending}.`;
  }

  /** Looks past the models that the polls watch, if a look is due. A look that finds less than before changes nothing. */
  async hasGrown(hasMeasurements: boolean, onRequest: () => void): Promise<boolean> {
    if (performance.now() < this.#dueMs) return false;
    this.#dueMs = Infinity;
    onRequest();
    const { models, endAddress } = this.chain;
    const watchedCount = models.findLastIndex(({ id }) => id in MODELS) + 1;
    const rest = await walkChain(this.unit, this.table, models[watchedCount]?.address ?? endAddress, this.signal, 0);
    const chain = { ...rest, models: [...models.slice(0, watchedCount), ...rest.models] };
    if (rest.models.some(({ id }) => id in MODELS)) this.grown = chain;
    else if (rest.failure === undefined) this.chain = chain;
    const usualMs = rest.failure === undefined ? MAX_USUAL_DELAY_MS : MAX_COSTLY_DELAY_MS;
    const delayMs = Math.min(this.#backoff.nextDelayMs(), hasMeasurements ? usualMs : MAX_EAGER_DELAY_MS);
    this.#dueMs = performance.now() + delayMs;
    return this.grown !== undefined;
  }
}
