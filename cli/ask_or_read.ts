// Lets a command get one answer from a gateway's state, whether the gateway is running or not.

import { UserError } from "../core/base/errors.ts";
import { lockForReading } from "../core/gateway/state_directory.ts";
import { NotRunning } from "./ask_gateway.ts";

// A gateway has its directory for a moment before it listens, and after it has ceased to.
const MAX_SILENCE_MS = 10_000;
const RETRY_MS = 100;
const pause = (): Promise<void> => new Promise((resolve) => setTimeout(resolve, RETRY_MS));

/** Calls `ask` if a gateway has the directory. Otherwise it calls `read`, and no gateway starts until that is over. */
export async function askOrRead<Result>(
  stateDir: string,
  ask: () => Promise<Result>,
  read: () => Result | Promise<Result>,
): Promise<Result> {
  for (const stopMs = performance.now() + MAX_SILENCE_MS; performance.now() < stopMs; await pause()) {
    const lock = lockForReading(stateDir);
    try {
      return await (lock === undefined ? ask() : read());
    } catch (error) {
      if (!(error instanceof NotRunning)) throw error;
    } finally {
      lock?.release();
    }
  }
  throw new UserError(`The process that has ${stateDir} does not answer on its socket. Try again, or stop it first.`);
}
