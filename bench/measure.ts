// What the benchmarks of the whole gateway have in common. They run the packed executable.

const CLOCK_TICKS_PER_SECOND = 100;

export function percentile(values: readonly number[], fraction: number): number {
  return values.toSorted((a, b) => a - b)[Math.min(values.length - 1, Math.floor(values.length * fraction))];
}

export function usageOf(pid: number): { cpuSeconds: number; residentMb: number; writtenBytes: number } {
  const read = (name: string): string => Deno.readTextFileSync(`/proc/${pid}/${name}`);
  const [userTicks, systemTicks] = read("stat").split(") ")[1].split(" ").slice(11, 13).map(Number);
  return {
    cpuSeconds: (userTicks + systemTicks) / CLOCK_TICKS_PER_SECOND,
    residentMb: Number(/VmRSS:\s+(\d+)/.exec(read("status"))![1]) * 1024 / 1e6,
    writtenBytes: Number(/^write_bytes: (\d+)/m.exec(read("io"))![1]),
  };
}
