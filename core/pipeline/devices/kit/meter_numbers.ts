// Numbers the meters of one kind that a device reads for others, so that `gas` and `gas2` each stay with their meter.

/** It is stored as JSON, so its keys are a format. */
export interface PlacedMeter {
  /** Absent if the meter has not told it. */
  id?: string;
  /** Its channel, or its position among the others. */
  place: number;
}

type Match = (known: PlacedMeter, present: PlacedMeter) => boolean;

/** From the surest to the least sure. By the last two, a new meter is the replacement of one that is missing. */
const MATCHES: Match[] = [
  (known, { id, place }) => known.id === id && known.place === place,
  (known, { id }) => id !== undefined && known.id === id,
  (known, { place }) => known.place === place,
  (_, { id }) => id !== undefined,
];

/**
 * Gives the number of each present meter, from 1. `known` has the meter that last had each number, and is brought up to
 * date.
 */
export function numberMeters(known: PlacedMeter[], present: readonly PlacedMeter[]): number[] {
  const numbers = present.map(() => 0);
  for (const matches of MATCHES) {
    for (const [at, meter] of present.entries()) {
      numbers[at] ||= 1 + known.findIndex((each, index) => !numbers.includes(index + 1) && matches(each, meter));
    }
  }
  for (const [at, { id, place }] of present.entries()) {
    numbers[at] ||= known.length + 1;
    known[numbers[at] - 1] = { id: id ?? known[numbers[at] - 1]?.id, place };
  }
  return numbers;
}
