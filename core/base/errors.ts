/** A failure that the user can mend. Its message names the cause and the fix, and is shown without a stack. */
export class UserError extends Error {
  override name = "UserError";
}

/** An address is taken, or not up yet. That may pass by itself. */
export class CannotListen extends UserError {}

/** A server's certificate or key is damaged, or its password is wrong. */
export class UnusablePair extends UserError {}

/** Why a request to the gateway was not carried out. Each front end maps these to its own codes. */
export type RefusalKind =
  | "invalid"
  | "notFound"
  | "conflict"
  | "readOnly"
  | "tooLarge"
  | "storeFull"
  | "unavailable"
  | "deviceRefused"
  | "outcomeUnknown";

/**
 * Says that a request was not carried out. `kind` is for programs, and the message names the cause and the fix.
 *
 * ```ts
 * import { Refusal } from "sluice";
 *
 * const isWorthRetrying = (error: unknown): boolean => error instanceof Refusal && error.kind === "unavailable";
 * ```
 */
export class Refusal extends Error {
  override name = "Refusal";
  constructor(readonly kind: RefusalKind, message: string) {
    super(message);
  }
}

/** The code of an error that a damaged file has caused. */
export const DAMAGED_FILE = "damagedFile";

/** Gives an error a code, by which a caller can tell it from others of its class. */
export function withCode<Thrown extends Error>(error: Thrown, code: string | undefined): Thrown {
  return code === undefined ? error : Object.assign(error, { code });
}

export function codeOf(error: unknown): string | undefined {
  const { code } = Object(error);
  return typeof code === "string" ? code : undefined;
}

export function messageOf(error: unknown): string {
  // Connecting to a name with several addresses fails with one error for each, and no message of its own.
  if (error instanceof AggregateError && error.errors.length > 0) return messageOf(error.errors[0]);
  return error instanceof Error ? error.message : String(error);
}
