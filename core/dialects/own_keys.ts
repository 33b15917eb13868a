// Rules for the mqtt section that several dialects share.

import type { RuleContext } from "../input/structure.ts";
import type { DialectRules, MqttEntry } from "../pipeline/uplink/mqtt_entry.ts";

export const BATCH_KEY: DialectRules["ownKeys"] = {
  batch: ["only json and thingsboard can be batched", "remove it, or choose one of those"],
};

/** For a dialect that has none of Kura's control topics. */
export function refuseKuraKeys({ has, report }: RuleContext<MqttEntry>): void {
  for (const key of ["controlPrefix", "displayName", "remoteConfig"] as const) {
    const fix = key === "remoteConfig" ? 'remove it. A "fleet" section manages a gateway in any encoding' : "remove it";
    if (has(key)) report(key, "it belongs to Kura's topics, which this encoding does not use", fix);
  }
}
