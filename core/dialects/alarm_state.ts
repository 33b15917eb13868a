import type { TypedPayload } from "../pipeline/points/payload.ts";
import { ALARM_SUBTOPIC } from "../pipeline/publish/shaper.ts";

/** Which alarm a message is about, and its state, if it is the change of one. */
export function alarmStateOf(
  { subtopic, metrics }: TypedPayload & { subtopic: string },
): { name: string; isActive: boolean } | undefined {
  if (subtopic !== ALARM_SUBTOPIC) return undefined;
  const [name, isActive] = ["name", "active"].map((key) =>
    metrics.values[metrics.specs.findIndex((spec) => spec.name === key)]
  );
  return typeof name === "string" && typeof isActive === "boolean" ? { name, isActive } : undefined;
}
