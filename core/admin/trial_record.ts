// The record of a configuration that is on trial, which outlives the process.

import { attempt } from "../base/attempt.ts";
import { readIfThere } from "../base/durable_file.ts";
import { messageOf } from "../base/errors.ts";

export interface Trial {
  format: 1;
  /** Of the text on trial. */
  version: string;
  lengthMs: number;
  /** Epoch time, which means something only if the clock was set. */
  startedMs: number;
  starts: number;
}

/** A record that is there, and cannot be read or understood. */
export interface DamagedTrial {
  damage: string;
}

/** Resolves to nothing only if there is no record. */
export async function readTrial(path: string): Promise<Trial | DamagedTrial | undefined> {
  let text: string | undefined;
  try {
    text = await readIfThere(path);
  } catch (error) {
    // Something else stands in the place of a folder above it, so no record can have been made.
    if (error instanceof Deno.errors.NotADirectory) return undefined;
    return { damage: `${path} cannot be read (${messageOf(error)})` };
  }
  if (text === undefined) return undefined;
  const trial = attempt(() => JSON.parse(text));
  return isTrial(trial) ? trial : { damage: `${path} is damaged` };
}

function isTrial(record: Partial<Trial> | null | undefined): record is Trial {
  const { format, version, lengthMs, startedMs, starts } = record ?? {};
  return format === 1 && typeof version === "string" && /^[\da-f]{16}$/.test(version) &&
    [lengthMs, startedMs, starts].every((number) => Number.isFinite(number) && number! >= 0);
}
