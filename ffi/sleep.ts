const { usleep } = Deno.dlopen("libc.so.6", {
  usleep: { parameters: ["u32"], result: "i32", nonblocking: true },
}).symbols;

/** Finer than a timer, which comes up to two milliseconds late. It holds one of the runtime's threads, so keep it short. */
export function sleepFinely(delayMs: number): Promise<unknown> {
  return usleep(Math.max(0, Math.ceil(delayMs * 1000)));
}
