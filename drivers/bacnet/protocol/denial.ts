// The three ways in which a device says no: an error, a reject and an abort (clauses 18 and 21).

export const ErrorCode = {
  invalidDataType: 9,
  serviceRequestDenied: 29,
  unknownObject: 31,
  unknownProperty: 32,
  valueOutOfRange: 37,
  writeAccessDenied: 40,
  invalidArrayIndex: 42,
  rejectUnrecognizedService: 69,
} as const;
export const RejectReason = { invalidTag: 4, unrecognizedService: 9 } as const;
export const AbortReason = { bufferOverflow: 1, segmentationNotSupported: 4 } as const;

const WORDS: Record<Denial["kind"], Record<number, string>> = {
  error: {
    2: "it is being configured",
    3: "it is busy",
    9: "the value is of the wrong type",
    25: "it has an operational problem",
    27: "it denies reading",
    29: "it denies the service",
    30: "it has timed out",
    31: "it has no such object",
    32: "it has no such property",
    36: "it has no such type of object",
    37: "the value is out of range",
    40: "it denies writing",
    42: "the array has no such element",
    45: "it lacks that function",
    70: "it has a communication failure",
    72: "the value is not initialised",
  },
  reject: { 1: "the request is too long", 7: "the request is too long", 9: "it does not know the service" },
  abort: {
    1: "the answer is too long",
    4: "the answer is too long, and it cannot send segments",
    11: "the answer is too long",
  },
};

export class Denial {
  constructor(readonly kind: "error" | "reject" | "abort", readonly code: number) {}

  get reason(): string {
    const words = WORDS[this.kind][this.code];
    return `the device answers with ${this.kind} ${this.code}${words ? `: ${words}` : ""}`;
  }

  isError(code: number): boolean {
    return this.kind === "error" && this.code === code;
  }
}
