// The entry of a lines device that has a built-in profile.

import * as v from "valibot";
import { quote, suggest } from "../../../core/base/text.ts";
import { integer } from "../../../core/input/fields.ts";
import type { LoadContext } from "../../../core/input/load_context.ts";
import { section } from "../../../core/input/structure.ts";
import { commonDeviceEntries, DAY_MS, requirePortOrHost } from "../../../core/pipeline/devices/device_entry.ts";
import type { PointSpec } from "../../../core/pipeline/points/point.ts";
import { DEFAULT_TCP_PORT } from "../schema.ts";
import { profileField, PROFILES } from "./built_in.ts";
import type { LinesProfile } from "./profile.ts";

/** Unless its entry says otherwise, a device is offline after this many periods without a telegram. */
const PERIODS_PER_TIMEOUT = 3.5;

export const profiledSchema = section({
  ...commonDeviceEntries(DEFAULT_TCP_PORT),
  profile: profileField,
  timeoutMs: v.optional(integer(1, DAY_MS)),
}, requirePortOrHost);

export type TypedProfiled = v.InferOutput<typeof profiledSchema>;

export interface ProfiledSettings extends TypedProfiled {
  instrument: LinesProfile;
  timeoutMs: number;
  /** The points that the entry names. They exist from the start, and the others appear with their first values. */
  specs: PointSpec[];
}

export async function loadProfiled(
  typed: TypedProfiled,
  { report }: LoadContext,
): Promise<ProfiledSettings | undefined> {
  const instrument = await PROFILES[typed.profile]();
  const names = instrument.specs.map(({ name }) => name);
  const named = [
    ...Object.keys(typed.points ?? {}).map((name) => ({ name, place: ["points", name] })),
    ...(typed.intervals?.points ?? []).map((name) => ({ name, place: ["intervals", "points"] })),
  ];
  const strangers = named.filter(({ name }) => !names.includes(name));
  for (const { name, place } of strangers) {
    report(place, `the profile ${typed.profile} has no point ${quote(name)}`, suggest(name, names));
  }
  if (strangers.length > 0) return undefined;
  return {
    ...typed,
    instrument,
    timeoutMs: typed.timeoutMs ?? PERIODS_PER_TIMEOUT * instrument.periodMs,
    specs: instrument.specs.filter((spec) => named.some(({ name }) => name === spec.name)),
  };
}
