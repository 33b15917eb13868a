import type { RegisterReading } from "./register.ts";

const MAX_READINGS = 2000;

/** A counter's readings while they cannot be counted. The longer that lasts, the fewer of them are kept. */
export class UntimedReadings {
  #readings: RegisterReading[] = [];
  #minGapMs = 0;

  add(reading: RegisterReading): void {
    const readings = this.#readings;
    if (reading.atMs - (readings.at(-1)?.atMs ?? -Infinity) < this.#minGapMs) return;
    if (readings.push(reading) < MAX_READINGS) return;
    this.#readings = readings.filter((_, index) => index % 2 === 0);
    this.#minGapMs = (reading.atMs - readings[0].atMs) / this.#readings.length;
  }

  [Symbol.iterator](): Iterator<RegisterReading> {
    return this.#readings.values();
  }
}
