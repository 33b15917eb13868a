/** Null where there are too few samples to say. */
export interface Latency {
  samples: number;
  minMs: number | null;
  p50Ms: number | null;
  p99Ms: number | null;
  p999Ms: number | null;
  maxMs: number | null;
}

/** The smallest value that at least `fraction` of them do not exceed. */
export function percentile(values: ArrayLike<number>, fraction: number): number {
  return rankIn(Float64Array.from(values).sort(), fraction);
}

export function summarize(timesMs: ArrayLike<number>): Latency {
  const sorted = Float64Array.from(timesMs).sort();
  const at = (fraction: number, minSamples: number): number | null =>
    sorted.length < minSamples ? null : rankIn(sorted, fraction);
  return {
    samples: sorted.length,
    minMs: at(0, 1),
    p50Ms: at(0.5, 10),
    // With fewer, these would only be the maximum under another name.
    p99Ms: at(0.99, 100),
    p999Ms: at(0.999, 1000),
    maxMs: at(1, 1),
  };
}

function rankIn(sorted: Float64Array, fraction: number): number {
  // 100 * 0.07 is a little over 7 in floating point.
  return sorted[Math.max(0, Math.ceil(sorted.length * fraction - 1e-9) - 1)];
}
