import { fingerprintOf } from "../../core/gateway/config/fingerprint.ts";
import type { Driver } from "../../core/pipeline/devices/driver.ts";
import { ADJUSTMENT_SUBTOPIC } from "../../core/pipeline/points/adjustment.ts";
import { ACKNOWLEDGED_SUBTOPIC, ALARM_SUBTOPIC } from "../../core/pipeline/publish/shaper.ts";
import { constantAt, CONTROL_FUNCTIONS } from "./control/functions.ts";
import { meanSaveIntervalMs, Memories } from "./control/memories.ts";
import { adoptSetpoints, warningsOfSetpoints } from "./control/setpoints.ts";
import { expectedMessages } from "./expected_messages.ts";
import { POINT_TYPES, Resolver } from "./resolve.ts";
import { clearAbandonedAlarms } from "./saved_alarm.ts";
import { computedSchema, type ComputedSettings, type Formula } from "./schema.ts";
import { ComputedSession, SAVE_TOTALS_MS } from "./session.ts";
import { callsOf, inputsOf, type Term, textOf } from "./term.ts";
import { Totals, warningsOfTotals } from "./totals.ts";

/** Points that are expressions over the points of any device, and alarms on them. */
export const computedDriver: Driver<ComputedSettings> = {
  schema: computedSchema,
  points: ({ points, formulas }) =>
    Object.entries(points).map(([name, { unit, deadband, writable = false }]) => {
      const { term, kind } = formulas?.get(name) ?? {};
      return { name, type: POINT_TYPES[term?.type ?? "number"], unit, kind, deadband, writable };
    }),
  placeOf: ({ points }, name) => points[name]?.expr,
  placeOfSource: ({ formulas }, name) => formulas?.get(name)?.passedOn?.place,
  quantisation: ({ formulas }, name) => formulas?.get(name)?.passedOn?.quantisation,
  readOnlyAdvice: 'Only a setpoint, which has a "value", or a total can have "writable: true".',
  subtopics: ({ points, formulas }) => [
    ...Object.values(points).some(({ alarm }) => alarm) ? [ALARM_SUBTOPIC, ACKNOWLEDGED_SUBTOPIC] : [],
    ...formulas?.values().some(({ hasTotal }) => hasTotal) ? [ADJUSTMENT_SUBTOPIC] : [],
  ],
  // They are checked once the points' types are known.
  pointRules: ({ points }) => points,
  resolve(devices, neighbours): void {
    const resolver = new Resolver(devices, neighbours);
    const resolved = new Map(devices.map((device) => [device.name, resolver.formulasOf(device)]));
    for (const { name, settings } of devices) settings.formulas = resolved.get(name)!;
    for (const device of devices) {
      resolver.addTargets(device);
      const { formulas } = device.settings;
      const sources = device.settings.sources = sourcesOf(device.name, resolved);
      device.settings.timeZone = device.timeZone;
      const hasSchedule = [...formulas!.values()].some(({ term, clear }) => [term, clear ?? term].some(followsClock));
      const zone = hasSchedule && device.timeZone ? [device.timeZone] : [];
      device.fingerprint = fingerprintOf(device.fingerprint, [...formulas!], sources.hasEvents, ...zone);
    }
  },
  pollMs: ({ sources }) => sources?.pollMs,
  expectedMessages,
  hasEventReadings: ({ sources }) => sources?.hasEvents === true,
  savesBeforeReporting: ({ formulas }) => formulas?.values().some(({ hasTotal }) => hasTotal) === true,
  savesEveryMs({ formulas = new Map() }) {
    const means = [...formulas.values()].flatMap(({ term }) => callsOf(term)).filter(({ name }) =>
      name === "rollingMean"
    );
    const periodsMs = means.map((call) => meanSaveIntervalMs(constantAt(call, 1)!));
    if (formulas.values().some(({ hasTotal }) => hasTotal)) periodsMs.push(SAVE_TOTALS_MS);
    return periodsMs.length === 0 ? undefined : Math.min(...periodsMs);
  },
  adoptState(devices, state): void {
    Totals.of(state).adopt(devices);
    clearAbandonedAlarms(devices, state);
    adoptSetpoints(devices, state);
    Memories.of(state).adopt(devices);
  },
  stateWarnings: (devices, saved) => [...warningsOfTotals(devices, saved), ...warningsOfSetpoints(devices, saved)],
  review: (devices) =>
    devices.flatMap(({ name: device, settings: { formulas } }) =>
      [...formulas!].flatMap(([point, { term }]) =>
        callsOf(term).filter(({ name, awaited }) => name === "rate" && awaited).map((rate) =>
          `${device}.${point}: ${textOf(rate)} mixes readings of different times, and is sampled once all have been ` +
          "read again. It is exact only if they are polled at the same period."
        )
      )
    ),
  protocol: () => "none",
  open: (settings, context) => new ComputedSession(settings, context),
};

function followsClock(term: Term): boolean {
  return callsOf(term).some(({ name }) => CONTROL_FUNCTIONS[name]?.followsClock);
}

function sourcesOf(
  device: string,
  formulasByDevice: ReadonlyMap<string, ReadonlyMap<string, Formula>>,
): NonNullable<ComputedSettings["sources"]> {
  const [reached, periodsMs] = [new Set([device]), new Set<number | undefined>()];
  for (const name of reached) {
    for (const input of formulasByDevice.get(name)!.values().flatMap(({ term }) => inputsOf(term))) {
      if (formulasByDevice.has(input.device)) reached.add(input.device);
      else periodsMs.add(input.pollMs);
    }
  }
  const hasEvents = periodsMs.delete(undefined);
  const inputsOfPoint = (point: string): Map<string, Set<string>> => fieldInputsOf(device, point, formulasByDevice);
  return { hasEvents, inputsOfPoint, pollMs: periodsMs.size === 0 ? undefined : Math.min(...periodsMs as Set<number>) };
}

/** By device, the points of other drivers that a computed point follows, directly or through other computed points. */
function fieldInputsOf(
  device: string,
  point: string,
  formulasByDevice: ReadonlyMap<string, ReadonlyMap<string, Formula>>,
): Map<string, Set<string>> {
  const [reached, found] = [new Set([formulasByDevice.get(device)!.get(point)!]), new Map<string, Set<string>>()];
  for (const { term } of reached) {
    for (const input of inputsOf(term)) {
      const formula = formulasByDevice.get(input.device)?.get(input.point);
      if (formula !== undefined) reached.add(formula);
      else found.set(input.device, (found.get(input.device) ?? new Set<string>()).add(input.point));
    }
  }
  return found;
}
