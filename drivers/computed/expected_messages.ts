import type { ExpectationContext, ExpectedMessages } from "../../core/pipeline/devices/expected_messages.ts";
import type { MetricSpec } from "../../core/pipeline/points/metrics.ts";
import { isRepeated, REPEAT_MS } from "./program.ts";
import type { ComputedSettings } from "./schema.ts";
import { callsOf } from "./term.ts";

/** Each reading of another device makes a message, with the results that follow from it. */
export function expectedMessages(
  { sources, formulas }: ComputedSettings,
  { specs, readingsOf }: ExpectationContext,
): ExpectedMessages[] {
  const results = new Map<ExpectedMessages, MetricSpec[]>();
  for (const spec of specs) {
    for (const [device, points] of sources!.inputsOfPoint(spec.name)) {
      for (const reading of readingsOf(device).filter(({ specs }) => specs.some(({ name }) => points.has(name)))) {
        if (!results.has(reading)) results.set(reading, []);
        results.get(reading)!.push(spec);
      }
    }
  }
  const polled = Array.from(results, ([{ periodMs, assumption }, specs]) => ({ periodMs, assumption, specs }));
  const repeated = specs.filter(({ name }) => callsOf(formulas!.get(name)!.term).some(isRepeated));
  return repeated.length === 0 ? polled : [...polled, { periodMs: REPEAT_MS, specs: repeated }];
}
