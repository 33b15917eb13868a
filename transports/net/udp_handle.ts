import type { Socket } from "node:dgram";

interface UdpHandle {
  /** Takes a descriptor over, and returns 0 if it could. */
  open(fd: number): number;
  /** A copy of the descriptor of a bound socket, which the caller must close. */
  fdForIpc(): number;
}

/** What the runtime has behind a socket. It offers no other way to its descriptor. */
export function handleOf(socket: Socket): UdpHandle {
  const state = Object.getOwnPropertySymbols(socket).find(({ description }) => /state/i.test(description ?? ""))!;
  return Reflect.get(socket, state).handle;
}
