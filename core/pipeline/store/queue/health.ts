import { Condition, type ConditionReport } from "../../../base/condition.ts";
import type { Log } from "../../../base/log.ts";

export type StoreState = "ok" | "full" | "failing";

/** In the order in which they are reported. */
const TROUBLES = { opening: "failing", writing: "failing", reading: "failing", room: "full" } as const;
export type Trouble = keyof typeof TROUBLES;

/** The store's state. Each kind of trouble begins and ends by itself, and the gravest is the one that shows. */
export class StoreHealth {
  readonly #condition: Condition<StoreState>;
  readonly #reasons = new Map<Trouble, string>();

  /** `onChange` is called when the disk begins or ceases to fail. */
  constructor(log: Log, readonly onChange: () => void) {
    this.#condition = new Condition<StoreState>("store", { ok: "ok", full: "error", failing: "error" }, "ok", log);
  }

  has(trouble: Trouble): boolean {
    return this.#reasons.has(trouble);
  }

  /** With no reason, the trouble is over. */
  set(trouble: Trouble, reason?: string): void {
    if (reason === this.#reasons.get(trouble)) return;
    if (reason === undefined) this.#reasons.delete(trouble);
    else this.#reasons.set(trouble, reason);
    const gravest = (Object.keys(TROUBLES) as Trouble[]).find((each) => this.#reasons.has(each));
    const wasFailing = this.#condition.state === "failing";
    if (gravest === undefined) this.#condition.set("ok");
    else this.#condition.set(TROUBLES[gravest], this.#reasons.get(gravest));
    if (wasFailing !== (this.#condition.state === "failing")) this.onChange();
  }

  report(): ConditionReport<StoreState> {
    return this.#condition.report();
  }
}
