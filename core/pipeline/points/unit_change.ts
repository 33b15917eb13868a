// A point whose unit becomes another in the middle of its series.

import type { OpenProblems } from "../../base/open_problems.ts";

/** For each quantity that meters count, the size of its units. */
const UNIT_SIZES: readonly ReadonlyMap<string, number>[] = [
  { J: 1, kJ: 1e3, MJ: 1e6, GJ: 1e9, Wh: 3600, kWh: 3.6e6, MWh: 3.6e9 },
  { l: 1, L: 1, m3: 1000, "m³": 1000 },
].map((sizes) => new Map(Object.entries(sizes)));

/** A unit that is not known at one of the two times has not changed. */
export function isUnitChange(from: string | undefined, to: string | undefined): boolean {
  return from !== undefined && to !== undefined && from !== to;
}

/** What turns an amount in one unit into the other. Nothing if that is not known. */
export function unitFactor(from: string, to: string): number | undefined {
  const sizes = UNIT_SIZES.find((sizes) => sizes.has(from) && sizes.has(to));
  return sizes && sizes.get(from)! / sizes.get(to)!;
}

/** Lists a change of unit, if it is one. `point` is like "meter.energy". */
export function noticeUnitChange(
  problems: OpenProblems,
  point: string,
  from: string | undefined,
  to: string | undefined,
): void {
  if (!isUnitChange(from, to)) return;
  const text = `it has changed from ${from} to ${to}. Earlier values stay in ${from}. Check whatever uses the point.`;
  problems.notice(`unit ${point}`, text);
}
