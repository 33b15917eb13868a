/** Sleeps on one of the runtime's threads, so keep it short. */
export const usleep: (delayUs: number) => Promise<number> = Deno.dlopen("libc.so.6", {
  usleep: { parameters: ["u32"], result: "i32", nonblocking: true },
}).symbols.usleep;
