import * as v from "valibot";
import { type Field, field, integer } from "../../input/fields.ts";
import { section } from "../../input/structure.ts";

/** A minisign public key is "Ed", an id of 8 bytes and the key of 32, in base64. */
const PUBLIC_KEY = /^RW[Q-T][\dA-Za-z+/]{53}$/;

export function publicKey(expected: string): Field<string> {
  return field(expected, (typed) => PUBLIC_KEY.exec(typed.trim())?.[0]);
}

export const upgradeEntry: Field<{ publicKey: string; trialMs?: number }> = section({
  publicKey: publicKey("the second line of minisign's public key file"),
  trialMs: v.optional(integer(2000, 86_400_000)),
});
