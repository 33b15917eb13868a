// Where a configuration has secrets. A push has only variables there, and each gateway fills those in by itself.

import { isSecretKey, secretSpans } from "../../input/secret_text.ts";

// Deeper down in a device, users choose the keys.
const MAX_DEVICE_SETTING_DEPTH = 3;
const STAND_IN = "x";

export function isSecretAt(keys: readonly string[]): boolean {
  const isUsersName = keys[0] === "devices" && keys.length > MAX_DEVICE_SETTING_DEPTH;
  return keys.length > 1 && !isUsersName && isSecretKey(keys.at(-1)!);
}

/** Whether the variable that stands between these two parts of a value is a secret, or a part of one. */
export function isSecretVariable(keys: readonly string[], before: string, after: string): boolean {
  if (isSecretAt(keys)) return true;
  return before.includes("://") &&
    secretSpans(before + STAND_IN + after).some(([start, end]) => start <= before.length && before.length < end);
}
