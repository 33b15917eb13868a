import process from "node:process";
import { ReadStream } from "node:tty";
import type { TransportEvents } from "../../core/pipeline/link/transport.ts";
import { close, duplicate } from "../../ffi/descriptor.ts";

export type ReadEvents = Pick<TransportEvents, "landing" | "received" | "lost">;

export interface TerminalReader {
  /** A paused reader does not notice a hang-up. */
  setPaused(isPaused: boolean): void;
  stop(): void;
}

/** Has the event loop read a terminal into `events.landing`, with no thread and no timer. The caller keeps `fd`. */
export function readTerminal(fd: number, events: ReadEvents): TerminalReader {
  let isReading = true;
  let isPaused = false;
  const callback = (count: number): boolean => {
    if (isReading) events.received(count);
    return !isPaused;
  };
  const stream = streamOwningCopyOf(fd, { onread: { buffer: events.landing, callback } });
  const lose = (reason: string): void => {
    if (isReading) events.lost(reason);
  };
  stream.on("error", (error) => lose(`the port failed: ${error.message}`));
  stream.on("end", () => lose("the port hung up"));
  stream.resume();
  return {
    setPaused(isWanted: boolean): void {
      isPaused = isWanted;
      if (!isPaused) return void stream.resume();
      stream.pause();
      // A resumption from the same turn has yet to start reading, and would do so despite the pause.
      process.nextTick(() => isPaused && stream.pause());
    },
    stop(): void {
      isReading = false;
      stream.destroy();
    },
  };
}

// The runtime reopens the device and leaves the descriptor that it was given, or adopts it when it cannot reopen.
// It does not say which, and guessing means a leak or a double close.
function streamOwningCopyOf(fd: number, options: object): ReadStream {
  const device = Deno.readLinkSync(`/proc/self/fd/${fd}`);
  const copy = duplicate(fd);
  const descriptorsBefore = countDescriptors(device);
  let stream: ReadStream;
  try {
    stream = new ReadStream(copy, options);
  } catch (error) {
    close(copy);
    throw error;
  }
  if (countDescriptors(device) > descriptorsBefore) close(copy);
  return stream;
}

function countDescriptors(device: string): number {
  let count = 0;
  for (const { name } of Deno.readDirSync("/proc/self/fd")) {
    try {
      const target = Deno.readLinkSync(`/proc/self/fd/${name}`);
      if (target === device || target === `${device} (deleted)`) count++;
    } catch {
      // Closed since the listing, so not one of this device's.
    }
  }
  return count;
}
