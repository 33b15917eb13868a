import { type ProcessUse, usageOf as usageOfProcess } from "../cli/bench/process_use.ts";

export { percentile } from "../cli/bench/statistics.ts";

/** Anonymous memory is that which the kernel cannot drop and read again from a file. */
export function usageOf(pid: number): ProcessUse & { writtenBytes: number; anonymousMb: number } {
  const usage = usageOfProcess(pid);
  const [, anonymousKb] = /^RssAnon:\s+(\d+)/m.exec(Deno.readTextFileSync(`/proc/${pid}/status`))!;
  return { ...usage, writtenBytes: usage.writtenBytes ?? NaN, anonymousMb: Number(anonymousKb) * 1024 / 1e6 };
}
