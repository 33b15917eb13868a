import { type ProcessUse, usageOf as usageOfProcess } from "../cli/bench/process_use.ts";

export { percentile } from "../cli/bench/statistics.ts";

export function usageOf(pid: number): ProcessUse & { writtenBytes: number } {
  const usage = usageOfProcess(pid);
  return { ...usage, writtenBytes: usage.writtenBytes ?? NaN };
}
