import { getHeapStatistics } from "node:v8";

/** The memory of the machine, or of the container if that has less. */
export function machineMemoryBytes(): number {
  // The runtime lets its heap grow to about half of the memory that it may use, and then ends the process.
  return Math.min(Deno.systemMemoryInfo().total, 2 * getHeapStatistics().heap_size_limit);
}
