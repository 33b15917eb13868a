// An alarm as it is stored and as it is sent. The consumer knows it by its device and its name, and so does the store.

import { epochNowMs } from "../../core/base/clock.ts";
import type { AlarmChange, AlarmStatus, DeviceConfig } from "../../core/pipeline/devices/driver.ts";
import type { DeviceEvent, DriverState } from "../../core/pipeline/devices/driver_state.ts";
import { metric } from "../../core/pipeline/points/metrics.ts";
import { ALARM_SUBTOPIC } from "../../core/pipeline/publish/shaper.ts";
import type { ClockSpan } from "../../core/pipeline/store/message.ts";
import type { ComputedSettings } from "./schema.ts";

/** It is stored as JSON, so its keys are a format. */
export interface AlarmState {
  format: 1;
  active: boolean;
  acknowledged: boolean;
  /** The epoch time of the last change, and the span of the clock that gave it. */
  since: number | null;
  clock?: ClockSpan;
  /** How many changes there have been. It stays 0 while the saved count is not known. */
  sequence: number;
  /** Of the state directory from which the consumer was last told. */
  stateId?: string;
  /** The latest, oldest first. A time has its span only if that could not be trusted. */
  changes?: { change: AlarmChange["change"]; timeMs: number; clock?: ClockSpan }[];
}

const NEVER_RAISED: AlarmState = { format: 1, active: false, acknowledged: false, since: null, sequence: 0 };
/** Ahead of readings, and taken even by a queue that they have filled. */
export const URGENT_PRIORITY = 1;

// The whole state is written with each change.
const MAX_KEPT_CHANGES = 30;

export function alarmKey(device: string, name: string): string {
  return `${device}/alarm/${name}`;
}

/** The clock's record reaches back only some dozens of boots, so a time that can be corrected is saved as that. */
export function savedAlarm(state: DriverState, key: string): AlarmState {
  const saved = state.saved(key) as AlarmState | undefined ?? NEVER_RAISED;
  if (saved.clock === undefined || saved.clock.boot === state.clock.span.boot) return saved;
  const { epochMs, isTrusted } = state.clock.correct(saved.since!, saved.clock);
  if (!isTrusted) return saved;
  const corrected = { ...saved, since: epochMs, clock: undefined };
  if (epochMs !== saved.since || !saved.clock.isTrusted) state.save(key, corrected);
  return corrected;
}

export function changed(before: AlarmState, timeMs: number, { clock, isKnown, stateId }: DriverState): AlarmState {
  const [active, span] = [!before.active, clock.spanOf(timeMs)];
  const changes = withChange(before, active ? "raised" : "cleared", timeMs, span);
  return {
    ...NEVER_RAISED,
    active,
    since: timeMs,
    clock: span,
    sequence: isKnown ? before.sequence + 1 : 0,
    stateId,
    changes,
  };
}

export function acknowledged(before: AlarmState, { clock }: DriverState): AlarmState {
  return { ...before, acknowledged: true, changes: withChange(before, "acknowledged", epochNowMs(), clock.span) };
}

function withChange(
  { changes = [] }: AlarmState,
  change: AlarmChange["change"],
  timeMs: number,
  span: ClockSpan | undefined,
): AlarmState["changes"] {
  return [...changes.slice(1 - MAX_KEPT_CHANGES), { change, timeMs, ...span?.isTrusted === false && { clock: span } }];
}

export function messageOfAlarm(
  key: string,
  state: AlarmState,
  severity: AlarmStatus["severity"],
  text: string,
): DeviceEvent {
  const metrics = [
    metric("name", "string", key.split("/")[2]),
    metric("active", "bool", state.active),
    metric("severity", "string", severity),
    metric("text", "string", text),
    metric("sequence", "int64", BigInt(state.sequence)),
  ];
  // A time that has been saved as corrected must not be taken for one of the present clock.
  const time = state.since === null ? { sentOn: epochNowMs() } : { sentOn: state.since, clock: state.clock ?? null };
  return {
    subtopic: ALARM_SUBTOPIC,
    ...time,
    metrics,
    priority: URGENT_PRIORITY,
    commit: "soon",
    states: { [key]: state },
  };
}

/** An alarm that has been removed, renamed or disabled must not stay active at the back office for ever. */
export function clearAbandonedAlarms(devices: readonly DeviceConfig<ComputedSettings>[], state: DriverState): void {
  const running = new Set(
    devices.filter(({ isDisabled }) => !isDisabled).flatMap(({ name: device, settings: { points } }) =>
      Object.keys(points).filter((name) => points[name].alarm).map((name) => alarmKey(device, name))
    ),
  );
  for (const [key, saved] of state.allSaved() as Map<string, AlarmState>) {
    const [device, kind] = key.split("/");
    if (kind !== "alarm" || !saved.active || running.has(key)) continue;
    // If it is refused, the alarm is still saved as active, and the next change or start clears it.
    state.publish(
      device,
      messageOfAlarm(key, changed(saved, epochNowMs(), state), "info", "the alarm has been removed"),
    )
      .catch(() => {});
  }
}
