// The names of the built-in profiles. Each is loaded only when a device has it.

import { choice } from "../../../core/input/fields.ts";
import type { LinesProfile } from "./profile.ts";

export const PROFILES: Record<"dsmr" | "vedirect", () => Promise<LinesProfile>> = {
  dsmr: async () => (await import("./dsmr.ts")).DSMR,
  vedirect: async () => (await import("./vedirect.ts")).VE_DIRECT,
};
const OTHER_NAMES = { p1: "dsmr", "dsmr-p1": "dsmr", "ve.direct": "vedirect", "ve-direct": "vedirect" } as const;

export const profileField = choice(Object.keys(PROFILES) as (keyof typeof PROFILES)[], OTHER_NAMES);
