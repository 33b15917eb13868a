import { messageOf, Refusal } from "../../core/base/errors.ts";
import { Mutex } from "../../core/base/mutex.ts";
import { quote } from "../../core/base/text.ts";
import { sleep } from "../../core/base/timing.ts";
import type { AlarmStatus, DeviceContext } from "../../core/pipeline/devices/driver.ts";
import { metric } from "../../core/pipeline/points/metrics.ts";
import type { AlarmSettings } from "./schema.ts";
import { Fault, type Outcome } from "./term.ts";

interface AlarmState {
  format: 1;
  active: boolean;
  acknowledged: boolean;
  /** The epoch time of the last change. */
  since: number | null;
  /** How many changes there have been. */
  sequence: number;
}

const NEVER_RAISED: AlarmState = { format: 1, active: false, acknowledged: false, since: null, sequence: 0 };
// Ahead of readings, and taken even by a queue that they have filled.
const PRIORITY = 1;
const RETRY_MS = 1000;
// Beyond this the alarm holds its state until the disk has caught up.
const MAX_UNSTORED_CHANGES = 1000;

/** One alarm. Each change is stored in one transaction with its message, so the two cannot disagree after a crash. */
export class Alarm {
  /** Why a change is still waiting for the disk. */
  trouble: string | undefined;
  #state: AlarmState;
  #fault: Fault | undefined;
  #delay: ReturnType<typeof setTimeout> | undefined;
  #unstoredChanges = 0;
  #hasGivenUp = false;
  readonly #key: string;
  readonly #mutex = new Mutex();
  readonly #stopping = new AbortController();

  constructor(
    readonly name: string,
    readonly settings: AlarmSettings,
    readonly context: DeviceContext,
    readonly troubleChanged: () => void,
  ) {
    this.#key = `${context.name}/alarm/${name}`;
    this.#state = context.savedState(this.#key) as AlarmState | undefined ?? NEVER_RAISED;
  }

  /** `mayClear` is true for an alarm that has no clearing condition. */
  update(isMet: Outcome, mayClear: Outcome, timeMs: number): void {
    const { active } = this.#state;
    this.#fault = isMet instanceof Fault ? isMet : active && mayClear instanceof Fault ? mayClear : undefined;
    const isChanging = active ? isMet === false && mayClear === true : isMet === true;
    const delayMs = active ? this.settings.clearForMs : this.settings.forMs;
    if (!isChanging) this.#cancelDelay();
    else if (delayMs === 0) this.#change(timeMs);
    else this.#delay ??= setTimeout(() => this.#change(Date.now()), delayMs);
  }

  async acknowledge(): Promise<void> {
    if (!this.#state.active) throw new Refusal("conflict", `The alarm ${quote(this.name)} is not active.`);
    if (this.trouble !== undefined) throw new Refusal("unavailable", `Not acknowledged: ${this.trouble}`);
    const state = this.#state = { ...this.#state, acknowledged: true };
    await this.#mutex.run(() => this.#hasGivenUp ? undefined : this.context.saveState(this.#key, state));
  }

  status(): AlarmStatus {
    const { active, acknowledged, since } = this.#state;
    const { severity, text = this.name } = this.settings;
    const { name: device } = this.context;
    return { device, name: this.name, active, acknowledged, since, severity, text, reason: this.#fault?.reason };
  }

  /** Resolves once each change is stored, or has been refused for the last time. */
  stop(): Promise<void> {
    this.#cancelDelay();
    this.#stopping.abort();
    return this.#mutex.run(() => {});
  }

  #cancelDelay(): void {
    if (this.#delay !== undefined) clearTimeout(this.#delay);
    this.#delay = undefined;
  }

  #change(timeMs: number): void {
    this.#cancelDelay();
    if (this.#unstoredChanges === MAX_UNSTORED_CHANGES) return;
    const { active, sequence } = this.#state;
    const state = this.#state = { ...NEVER_RAISED, active: !active, since: timeMs, sequence: sequence + 1 };
    this.#unstoredChanges++;
    this.#mutex.run(() => this.#store(state)).finally(() => this.#unstoredChanges--);
  }

  async #store(state: AlarmState): Promise<void> {
    const { severity, text } = this.status();
    const metrics = [
      metric("name", "string", this.name),
      metric("active", "bool", state.active),
      metric("severity", "string", severity),
      metric("text", "string", text),
      metric("sequence", "int64", BigInt(state.sequence)),
    ];
    const event = { subtopic: "alarm", sentOn: state.since!, metrics, priority: PRIORITY, commit: "soon" } as const;
    // Once one change is given up, so are the later ones, and the next run starts from the last that was stored.
    while (!this.#hasGivenUp) {
      try {
        await this.context.publish({ ...event, states: { [this.#key]: state } });
        return this.#setTrouble(undefined);
      } catch (error) {
        this.#setTrouble(`a change of the alarm ${this.name} is waiting to be stored: ${messageOf(error)}`);
        this.#hasGivenUp = this.#stopping.signal.aborted;
        await sleep(RETRY_MS, this.#stopping.signal);
      }
    }
  }

  #setTrouble(trouble: string | undefined): void {
    if (trouble === this.trouble) return;
    this.trouble = trouble;
    this.troubleChanged();
  }
}
