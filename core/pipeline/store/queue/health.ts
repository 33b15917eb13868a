import { Condition, type ConditionReport } from "../../../base/condition.ts";
import type { Log } from "../../../base/log.ts";

export type StoreState = "ok" | "full" | "failing";

/** The state that each kind of fault puts the store in, with the worst fault first. */
const STATE_BY_FAULT = { opening: "failing", writing: "failing", reading: "failing", room: "full" } as const;
export type StoreFault = keyof typeof STATE_BY_FAULT;

/** The store's state. Each kind of fault begins and ends by itself, and the worst is the one that shows. */
export class StoreHealth {
  readonly #condition: Condition<StoreState>;
  readonly #reasons = new Map<StoreFault, string>();

  /** `onChange` is called when the disk begins or ceases to fail. */
  constructor(log: Log, readonly onChange: () => void) {
    this.#condition = new Condition<StoreState>("store", { ok: "ok", full: "error", failing: "error" }, "ok", log);
  }

  has(fault: StoreFault): boolean {
    return this.#reasons.has(fault);
  }

  /** Begins a fault, or ends it if no reason is given. */
  set(fault: StoreFault, reason?: string): void {
    if (reason === this.#reasons.get(fault)) return;
    if (reason === undefined) this.#reasons.delete(fault);
    else this.#reasons.set(fault, reason);
    const worst = (Object.keys(STATE_BY_FAULT) as StoreFault[]).find((each) => this.#reasons.has(each));
    const wasFailing = this.#condition.state === "failing";
    if (worst === undefined) this.#condition.set("ok");
    else this.#condition.set(STATE_BY_FAULT[worst], this.#reasons.get(worst));
    if (wasFailing !== (this.#condition.state === "failing")) this.onChange();
  }

  report(): ConditionReport<StoreState> {
    return this.#condition.report();
  }
}
