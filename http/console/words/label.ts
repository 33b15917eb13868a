// What the keys of the configuration are called in forms. The catalogues go by a key and the fixed keys above it.

import { DEVICE_LABELS } from "./device_labels.ts";
import { DRIVER_LABELS } from "./driver_labels.ts";
import type { KeyLabel } from "./key_label.ts";
import { SECTION_LABELS } from "./section_labels.ts";

/** The fixed keys that lead to a key, without the names that users choose. For a device, its driver is the first. */
export type KeyTrail = readonly string[];

const LABELS: ReadonlyMap<string, KeyLabel> = new Map(
  Object.entries({ ...SECTION_LABELS, ...DEVICE_LABELS, ...DRIVER_LABELS }),
);

/** The entry for the longest end of the trail that has one. */
export function knownLabel(trail: KeyTrail): KeyLabel | undefined {
  for (let start = 0; start < trail.length; start++) {
    const label = LABELS.get(trail.slice(start).join("."));
    if (label !== undefined) return label;
  }
}

/** A key that no catalogue has, such as one of a new driver, is spelt out. */
export function labelOf(trail: KeyTrail): KeyLabel {
  return knownLabel(trail) ?? { name: spelledOut((trail.at(-1) ?? "").replace(/Ms$/, "")) };
}

/** "keepAliveSeconds" becomes "Keep alive seconds". */
export function spelledOut(key: string): string {
  return capitalised(key.replace(/(?<=[a-z\d])[A-Z]/g, (letter) => ` ${letter.toLowerCase()}`));
}

export function capitalised(text: string): string {
  return text.charAt(0).toUpperCase() + text.slice(1);
}

export function choiceWords(label: KeyLabel, value: string): string {
  return label.choices !== undefined && Object.hasOwn(label.choices, value) ? label.choices[value] : value;
}
