/** Every way in which a transaction can fail. `reason` is what the user sees. */
export type ModbusFailure =
  /** The device answered, and said no. */
  | { kind: "exception"; reason: string; code: number }
  /** Nothing came back in time. */
  | { kind: "timeout"; reason: string }
  /** Bytes came back, but not a valid reply to this request. */
  | { kind: "badReply"; reason: string }
  /** The stream cannot be split into frames any more, and must be reopened. */
  | { kind: "outOfStep"; reason: string }
  /** The link was lost after the request had gone out. */
  | { kind: "interrupted"; reason: string }
  /** It was sent, and by its nature gets no reply. */
  | { kind: "unconfirmed"; reason: string }
  /** The request never left the gateway. */
  | { kind: "notSent"; reason: string };

export const ExceptionCode = {
  illegalFunction: 1,
  illegalAddress: 2,
  illegalValue: 3,
  deviceFailure: 4,
  acknowledge: 5,
  busy: 6,
  noPath: 10,
  targetSilent: 11,
} as const;

const EXCEPTION_NAMES: Record<number, string> = {
  1: "illegal function",
  2: "illegal data address",
  3: "illegal data value",
  4: "server device failure",
  5: "acknowledge",
  6: "server device busy",
  7: "negative acknowledge",
  8: "memory parity error",
  10: "gateway path unavailable",
  11: "gateway target device failed to respond",
};

export function exceptionFailure(code: number): ModbusFailure {
  return { kind: "exception", code, reason: `exception ${code} (${EXCEPTION_NAMES[code] ?? "not a standard code"})` };
}

export function isException(failure: ModbusFailure | undefined, code: number): boolean {
  return failure?.kind === "exception" && failure.code === code;
}

/** Who is at fault: this one request, its unit, or the whole port or host. */
export function scopeOf(failure: ModbusFailure): "request" | "unit" | "link" {
  switch (failure.kind) {
    case "exception":
      // A gateway sends these two on behalf of a unit that it cannot reach.
      return failure.code === ExceptionCode.noPath || failure.code === ExceptionCode.targetSilent ? "unit" : "request";
    case "timeout":
    case "badReply":
      return "unit";
    default:
      return "link";
  }
}
