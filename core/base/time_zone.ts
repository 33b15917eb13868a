// Local time, by the rules that the runtime carries. A wall time is an epoch time plus the zone's offset then.

/** A stretch of time in which a zone keeps one offset from UTC. */
export interface OffsetPeriod {
  offsetMs: number;
  fromMs: number;
  toMs: number;
}

export const UTC = "UTC";

export class TimeZone {
  /** The one that was last asked for. UTC has no other, and so never needs the runtime's tables. */
  #period: OffsetPeriod;

  constructor(readonly name: string = UTC) {
    this.#period = { offsetMs: 0, fromMs: -Infinity, toMs: name === UTC ? Infinity : -Infinity };
  }

  periodAt(epochMs: number): OffsetPeriod {
    if (epochMs >= this.#period.fromMs && epochMs < this.#period.toMs) return this.#period;
    const time = Temporal.Instant.fromEpochMilliseconds(Math.floor(epochMs)).toZonedDateTimeISO(this.name);
    return this.#period = {
      offsetMs: time.offsetNanoseconds / 1e6,
      fromMs: time.add({ nanoseconds: 1 }).getTimeZoneTransition("previous")?.epochMilliseconds ?? -Infinity,
      toMs: time.getTimeZoneTransition("next")?.epochMilliseconds ?? Infinity,
    };
  }

  wallMsAt(epochMs: number): number {
    return epochMs + this.periodAt(epochMs).offsetMs;
  }
}

/** The zone's name as the runtime spells it, if it knows one of that name. */
export function knownTimeZone(name: string): string | undefined {
  if (name.toUpperCase() === UTC) return UTC;
  // Temporal would also take the zone out of a whole date.
  if (/^\d/.test(name)) return undefined;
  try {
    return Temporal.Instant.fromEpochMilliseconds(0).toZonedDateTimeISO(name).timeZoneId;
  } catch {
    return undefined;
  }
}
