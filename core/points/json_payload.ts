import { ERROR_SUFFIX, type Point } from "./point.ts";

/** Returns a function that writes the points' present state as `{"sentOn": ..., "metrics": {...}}`. */
export function jsonPayloadEncoder(points: readonly Point[]): (sentOnMs: number) => string {
  // By hand because it runs for every point of every poll, and JSON.stringify cannot write a bigint.
  const keysWith = (suffix: string): string[] =>
    points.map(({ spec }, index) => `${index === 0 ? "" : ","}${JSON.stringify(spec.name + suffix)}:`);
  const valueKeys = keysWith("");
  const errorKeys = keysWith(ERROR_SUFFIX);
  return (sentOnMs) => {
    let json = `{"sentOn":${sentOnMs},"metrics":{`;
    for (let index = 0; index < points.length; index++) {
      const { value, reason } = points[index];
      if (reason !== null) json += errorKeys[index] + JSON.stringify(reason);
      else json += valueKeys[index] + (typeof value === "string" ? JSON.stringify(value) : value);
    }
    return `${json}}}`;
  };
}
