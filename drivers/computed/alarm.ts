import { epochNowMs } from "../../core/base/clock.ts";
import { messageOf, Refusal } from "../../core/base/errors.ts";
import { quote } from "../../core/base/text.ts";
import type { AlarmChange, AlarmStatus, DeviceContext } from "../../core/pipeline/devices/driver.ts";
import { metric } from "../../core/pipeline/points/metrics.ts";
import { ACKNOWLEDGED_SUBTOPIC } from "../../core/pipeline/publish/shaper.ts";
import {
  acknowledged,
  alarmKey,
  type AlarmState,
  changed,
  messageOfAlarm,
  savedAlarm,
  URGENT_PRIORITY,
} from "./saved_alarm.ts";
import type { AlarmSettings } from "./schema.ts";
import { Fault, type Outcome } from "./term.ts";

const RETRY_MS = 1000;

/** One alarm. Each change is stored in one transaction with its message, so the two cannot disagree after a crash. */
export class Alarm {
  /** Why a change is still waiting for room in memory. */
  trouble: string | undefined;
  #state: AlarmState;
  #fault: Fault | undefined;
  #delay: ReturnType<typeof setTimeout> | undefined;
  #isStopped = false;
  readonly #key: string;
  readonly #stateId: string | undefined;
  /** The keys of the alarms whose state the consumer has been told, if it may have missed a change. */
  readonly #told: Set<string> | undefined;

  constructor(
    readonly name: string,
    readonly settings: AlarmSettings,
    readonly context: DeviceContext,
    readonly troubleChanged: () => void,
  ) {
    const { state } = context;
    this.#key = alarmKey(context.name, name);
    this.#state = savedAlarm(state, this.#key);
    this.#stateId = state.stateId;
    // What is sent without the store is not on record, and what is on record is not known without it.
    if (!state.isKnown || state.isLate) this.#told = state.loaded("told alarms", () => new Set<string>());
  }

  /** `mayClear` is true for an alarm that has no clearing condition. */
  update(isMet: Outcome, mayClear: Outcome, timeMs: number): void {
    const { active } = this.#state;
    this.#fault = isMet instanceof Fault ? isMet : active && mayClear instanceof Fault ? mayClear : undefined;
    const isChanging = active ? isMet === false && mayClear === true : isMet === true;
    const delayMs = active ? this.settings.clearForMs : this.settings.forMs;
    if (!isChanging) this.#setTrouble(undefined);
    if (!isChanging) this.#cancelDelay();
    else if (delayMs === 0) this.#change(timeMs);
    else this.#delay ??= setTimeout(() => this.#change(epochNowMs()), delayMs);
    // The consumer may also still hold what the box before this one has said.
    const isUntold = this.#told?.has(this.#key) === false || this.#state.stateId !== this.#stateId;
    if (isUntold && !isChanging && this.#fault === undefined) this.#send(this.#state);
  }

  async acknowledge(): Promise<void> {
    const { state } = this.context;
    if (!this.#state.active) throw new Refusal("conflict", `The alarm ${quote(this.name)} is not active.`);
    if (state.obstacle !== undefined) throw new Refusal("unavailable", `Not acknowledged: ${state.obstacle}`);
    if (this.#state.acknowledged) return;
    const saving = state.saveOrRefuse(this.#key, this.#state = acknowledged(this.#state, state));
    const metrics = [metric("name", "string", this.name), metric("sequence", "int64", BigInt(this.#state.sequence))];
    const event = { subtopic: ACKNOWLEDGED_SUBTOPIC, sentOn: epochNowMs(), metrics, priority: URGENT_PRIORITY };
    // Apps are not told, since one may take each event of an alarm's device for a change. A store that refuses it is a
    // problem of its own.
    state.publish(this.context.name, { ...event, followsStates: true }).catch(() => {});
    await saving;
  }

  /** The latest, oldest first. */
  changes(): AlarmChange[] {
    const [{ severity, text = this.name }, { name: device, state }] = [this.settings, this.context];
    return (this.#state.changes ?? []).map(({ change, timeMs, clock }) => {
      const { epochMs: time, isTrusted } = state.clock.correct(timeMs, clock);
      return { time, ...!isTrusted && { clockUnset: true }, device, name: this.name, change, severity, text };
    });
  }

  status(): AlarmStatus {
    const { active, acknowledged, since, clock } = this.#state;
    const { severity, text = this.name } = this.settings;
    const { name: device, state } = this.context;
    const time = since === null ? undefined : state.clock.correct(since, clock);
    const times = { since: time?.epochMs ?? null, ...time?.isTrusted === false && { clockUnset: true } };
    return { device, name: this.name, active, acknowledged, ...times, severity, text, reason: this.#fault?.reason };
  }

  stop(): void {
    this.#isStopped = true;
    this.#cancelDelay();
  }

  #cancelDelay(): void {
    if (this.#delay !== undefined) clearTimeout(this.#delay);
    this.#delay = undefined;
  }

  #change(timeMs: number): void {
    this.#cancelDelay();
    this.#send(changed(this.#state, timeMs, this.context.state));
  }

  /** A failing disk holds no change up. Only a lack of memory does, and the change is then made again. */
  #send(next: AlarmState): void {
    const [before, state] = [this.#state, { ...next, stateId: this.#stateId }];
    const { severity, text = this.name } = this.settings;
    this.#state = state;
    this.#told?.add(this.#key);
    this.#setTrouble(undefined);
    this.context.publish(messageOfAlarm(this.#key, state, severity, text)).catch((error) => {
      if (this.#isStopped || this.#state !== state || next === before) return;
      this.#state = before;
      this.#cancelDelay();
      this.#delay = setTimeout(() => this.#change(epochNowMs()), RETRY_MS);
      this.#setTrouble(`a change of the alarm ${this.name} is waiting to be stored: ${messageOf(error)}`);
    });
  }

  #setTrouble(trouble: string | undefined): void {
    if (trouble === this.trouble) return;
    this.trouble = trouble;
    this.troubleChanged();
  }
}
