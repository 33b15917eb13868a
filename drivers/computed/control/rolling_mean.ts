// The period is kept in this many parts, so its memory is the same for any length and any rate of readings.
const PARTS = 180;
// It is saved in fewer.
const PARTS_PER_STRETCH = 9;

/** A mean, and for how many milliseconds there was a value. */
export type MeanStretch = [mean: number, coveredMs: number];

/** The mean of a value over the last stretch of time, weighted by how long each reading stood. It reads no clock. */
export class RollingMean {
  /** For each part, the value times milliseconds, and the milliseconds in which there was a value. */
  readonly #areas = new Float64Array(PARTS + 1);
  readonly #coveredMs = new Float64Array(PARTS + 1);
  readonly #partMs: number;
  #value: number | undefined;
  #untilMs: number | undefined;

  constructor(readonly lengthMs: number) {
    this.#partMs = lengthMs / PARTS;
  }

  /** Takes the value from now on, or nothing while there is none. Time without one is left out of the mean. */
  set(value: number | undefined, nowMs: number): void {
    const [fromPart, nowPart] = [
      Math.floor((this.#untilMs ??= nowMs) / this.#partMs),
      Math.floor(nowMs / this.#partMs),
    ];
    for (let part = Math.max(fromPart, nowPart - PARTS); part <= nowPart; part++) {
      const slot = slotOf(part);
      if (part > fromPart) this.#areas[slot] = this.#coveredMs[slot] = 0;
      if (this.#value === undefined) continue;
      const stoodMs = Math.min(nowMs, (part + 1) * this.#partMs) - Math.max(this.#untilMs, part * this.#partMs);
      this.#areas[slot] += this.#value * stoodMs;
      this.#coveredMs[slot] += stoodMs;
    }
    [this.#value, this.#untilMs] = [value, nowMs];
  }

  /** The period in stretches of one length, oldest first. The last is the one that has this time. */
  stretchesUpTo(nowMs: number): MeanStretch[] {
    this.set(this.#value, nowMs);
    const firstPart = Math.floor(nowMs / this.#partMs) - PARTS + 1;
    return Array.from({ length: PARTS / PARTS_PER_STRETCH }, (_, index) => {
      const slots = Array.from(
        { length: PARTS_PER_STRETCH },
        (_, at) => slotOf(firstPart + index * PARTS_PER_STRETCH + at),
      );
      const [area, coveredMs] = [this.#areas, this.#coveredMs].map((parts) =>
        slots.reduce((sum, slot) => sum + parts[slot], 0)
      );
      return [coveredMs > 0 ? area / coveredMs : 0, coveredMs];
    });
  }

  /** Takes the stretches that ended at this time, before anything else. */
  restore(stretches: readonly MeanStretch[], endMs: number): void {
    const stretchMs = PARTS_PER_STRETCH * this.#partMs;
    for (const [index, [mean, coveredMs]] of stretches.entries()) {
      const fromMs = Math.max(this.#untilMs ?? -Infinity, endMs - (stretches.length - index) * stretchMs);
      this.set(mean, fromMs);
      this.set(undefined, Math.min(endMs, fromMs + coveredMs));
    }
  }

  /** As of the last `set`, which must have had a value. */
  get mean(): number {
    const parts = this.#untilMs! / this.#partMs;
    // As much of the oldest part has left the period as of the newest has entered it.
    const oldestSlot = slotOf(Math.floor(parts) + 1);
    let [area, coveredMs] = [0, 0];
    for (let slot = 0; slot <= PARTS; slot++) {
      const share = slot === oldestSlot ? 1 - parts % 1 : 1;
      area += share * this.#areas[slot];
      coveredMs += share * this.#coveredMs[slot];
    }
    // The sums leave noise in the last digits, which would make a steady value differ from itself.
    return coveredMs > 0 ? Number((area / coveredMs).toPrecision(12)) : this.#value!;
  }
}

/** Parts from before the process began are below 0. */
function slotOf(part: number): number {
  return (part % (PARTS + 1) + PARTS + 1) % (PARTS + 1);
}
