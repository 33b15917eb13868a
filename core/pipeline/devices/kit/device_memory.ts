import { placeOfLink } from "../../link/address.ts";
import type { DeviceContext } from "../driver.ts";

/**
 * What a driver has learnt about one device, and must know after a restart. It is saved under the device's address and
 * under its name, so that it outlasts an edit of either.
 */
export class DeviceMemory<Learnt extends { format: number }> {
  #learnt: Learnt;
  readonly #keys: string[];
  #savedJson: string | undefined;

  /** `unit` tells the device from others on its link. */
  constructor(readonly context: DeviceContext, blank: Learnt, unit = 0) {
    this.#keys = [`learnt/at/${placeOfLink(context.link.address)}/${unit}`, `learnt/of/${context.name}`];
    const saved = this.#keys.map((key) => context.state.saved(key) as Learnt | undefined);
    this.#learnt = saved.find((each) => each?.format === blank.format) ?? blank;
  }

  /** Why the meters behind the device have no names now. A guess could give one meter's counter to another. */
  get whyUnnamed(): string | undefined {
    const { state, isReadOnly } = this.context;
    // A device that is being tried out has no saved state, and publishes nothing.
    if (state.isKnown || isReadOnly) return undefined;
    return `the names of the meters behind the device are not known: ${state.obstacle}`;
  }

  /** Gives a copy, which the caller may change and then have kept. */
  recall(): Learnt {
    return structuredClone(this.#learnt);
  }

  /** Writes to the store only what is new, and nothing for a device that is being tried out. */
  keep(learnt: Learnt): void {
    const json = JSON.stringify(learnt);
    if (json === this.#savedJson) return;
    [this.#learnt, this.#savedJson] = [learnt, json];
    const { state, isReadOnly } = this.context;
    for (const key of isReadOnly ? [] : this.#keys) {
      if (JSON.stringify(state.saved(key)) !== json) state.save(key, learnt, "grouped");
    }
  }
}
