import type { Log } from "./log.ts";

/** "idle" is switched off, and "pending" on its way to another state. Only "warning" and "error" are problems. */
export type Severity = "ok" | "idle" | "pending" | "warning" | "error";
export type Severities<State extends string> = Readonly<Record<State, Severity>>;

export interface ConditionReport<State extends string> {
  state: State;
  severity: Severity;
  reason: string | null;
}

/** The state of one part of the gateway, with the reason when something is wrong. Logs changes, and only changes. */
export class Condition<State extends string> {
  #state: State;
  #reason: string | null = null;

  constructor(readonly subject: string, readonly severities: Severities<State>, initial: State, readonly log: Log) {
    this.#state = initial;
  }

  get state(): State {
    return this.#state;
  }

  set(state: State, reason: string | null = null): void {
    if (state === this.#state && reason === this.#reason) return;
    this.#state = state;
    this.#reason = reason;
    this.log(reason === null ? "info" : "warn", this.subject, reason === null ? state : `${state}: ${reason}`);
  }

  report(): ConditionReport<State> {
    const [state, reason] = [this.#state, this.#reason];
    // A part that works and still gives a reason, such as a broker that refuses one topic, needs attention.
    const severity = this.severities[state] === "ok" && reason !== null ? "warning" : this.severities[state];
    return { state, severity, reason };
  }
}

export function isProblem({ severity }: ConditionReport<string>): boolean {
  return severity === "warning" || severity === "error";
}
