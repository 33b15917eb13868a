import { checked, libc } from "./libc.ts";

export const ProcessAbi = { PR_SET_PDEATHSIG: 1, SIGKILL: 9 } as const;

/** Has the kernel kill this process when its parent ends, whatever it is doing then. */
export function endWithParent(): void {
  checked("prctl", libc.prctl(ProcessAbi.PR_SET_PDEATHSIG, BigInt(ProcessAbi.SIGKILL)));
}
