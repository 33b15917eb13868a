// One read after another, through the same link, master and framing as a poll.

import { counted } from "../../core/base/text.ts";
import { sleep } from "../../core/base/timing.ts";
import type { ModbusFailure } from "../../drivers/modbus/protocol/failure.ts";
import type { Request } from "../../drivers/modbus/protocol/request.ts";
import { TransactionError, type Unit } from "../../drivers/modbus/unit.ts";
import { type ReportRow, showLatency, showNumber } from "./report.ts";
import { type Latency, summarize } from "./statistics.ts";

/** Every time is kept, so this bounds the memory. */
export const MAX_READS = 1_000_000;
const FIRST_ATTEMPTS = 3;
// A link that is down fails a read at once, so without a pause it would never get to reopen.
const LINK_DOWN_PAUSE_MS = 100;

/** Whichever comes first ends the reading. */
export interface ReadLimits {
  seconds: number;
  reads: number;
}

export interface TimedReads {
  seconds: number;
  reads: number;
  answered: number;
  answeredPerSecond: number;
  /** Of the answered ones. */
  latency: Latency;
  errors: Record<string, { count: number; first: string }>;
}

/** `answered` gets each reply's PDU, outside the timing. Throws a TransactionError if the first few reads all fail. */
export async function timeReads(
  unit: Unit,
  request: Request,
  limits: ReadLimits,
  signal: AbortSignal,
  answered: (reply: Uint8Array) => void = () => {},
): Promise<TimedReads> {
  const transaction = unit.prepare(request);
  const timesMs: number[] = [];
  const errors: TimedReads["errors"] = {};
  const startMs = performance.now();
  let reads = 0;
  let failure: ModbusFailure | undefined;
  do {
    signal.throwIfAborted();
    const askedMs = performance.now();
    failure = await unit.run(transaction, 0);
    reads++;
    if (failure === undefined) {
      timesMs.push(performance.now() - askedMs);
      answered(request.reply);
      continue;
    }
    (errors[failure.kind === "exception" ? `exception${failure.code}` : failure.kind] ??= {
      count: 0,
      first: failure.reason,
    }).count++;
    if (timesMs.length === 0 && reads === FIRST_ATTEMPTS) break;
    if (failure.kind === "notSent") await sleep(LINK_DOWN_PAUSE_MS, signal);
  } while (reads < limits.reads && performance.now() - startMs < limits.seconds * 1000);
  const seconds = (performance.now() - startMs) / 1000;
  if (timesMs.length === 0) throw new TransactionError(failure!);
  const { length } = timesMs;
  return { seconds, reads, answered: length, answeredPerSecond: length / seconds, latency: summarize(timesMs), errors };
}

export function readRows({ seconds, reads, answered, answeredPerSecond, latency, errors }: TimedReads): ReportRow[] {
  return [
    ["Latency", showLatency(latency)],
    ["Rate", `${showNumber(answeredPerSecond)} answered reads a second, for ${showNumber(seconds)} s`],
    ["Errors", `${reads - answered} in ${counted(reads, "read")}`],
    ...Object.entries(errors).map((
      [kind, { count, first }],
    ): ReportRow => [`  ${kind}`, `${count}, the first: ${first}`]),
  ];
}
