// The one list of all that is wrong. The status, the console, the metrics and the broker show it.

import { epochNowMs } from "../base/clock.ts";
import { type ConditionReport, isProblem } from "../base/condition.ts";
import type { OpenProblem } from "../base/open_problems.ts";
import { counted } from "../base/text.ts";

// A dead switch takes all the devices with it, and a thousand entries would hide the others.
const MAX_OF_A_KIND = 20;
const EXPIRY_NOTICE_MS = 30 * 86_400_000;

export interface Evidence {
  conditions: [part: string, report: ConditionReport<string>][];
  storeAlarm: string | null;
  /** What parts have said themselves. */
  noted: OpenProblem[];
  clockProblem: string | undefined;
  /** Of the certificate for the broker. */
  certExpiresMs: number | undefined;
}

/** The gravest come first: what loses data, then what holds it up, and then doubts. */
export function listProblems(
  { conditions, storeAlarm: alarm, noted, clockProblem, certExpiresMs }: Evidence,
): OpenProblem[] {
  const unwell = conditions.filter(([, report]) => isProblem(report))
    .map(([part, { state, reason }]) => ({
      part,
      message: state === "connected" ? reason! : `${state}: ${reason ?? "no reason is known"}`,
    }));
  const clock = clockProblem === undefined ? [] : [{ part: "clock", message: clockProblem }];
  const all = [
    ...alarm === null ? [] : [{ part: "store", message: alarm }],
    ...unwell,
    ...noted,
    ...clock.length > 0 ? clock : expiryOf(certExpiresMs),
  ];
  return [...Map.groupBy(all, ({ part }) => part.split(" ")[0])].flatMap(([kind, problems]) => {
    const rest = problems.splice(MAX_OF_A_KIND).length;
    return rest === 0
      ? problems
      : [...problems, { part: `${kind}s`, message: `${counted(rest, "more problem")} of this kind` }];
  });
}

function expiryOf(expiresMs = Infinity): OpenProblem[] {
  if (expiresMs > epochNowMs() + EXPIRY_NOTICE_MS) return [];
  const verb = expiresMs < epochNowMs() ? "expired" : "expires";
  return [{
    part: "mqtt",
    message: `the certificate in mqtt.tls.cert ${verb} on ${new Date(expiresMs).toISOString().slice(0, 10)}. Renew it.`,
  }];
}
