// What can be settled only once a whole DBC file has been read: multiplexing, and how J1939 messages are matched.

import type { Advice } from "../../../core/input/advice.ts";
import { EXTENDED } from "../protocol/frame.ts";
import { pgnOf } from "../protocol/j1939.ts";
import type { CanMessage, CanSignal, MultiplexSelector } from "../protocol/model.ts";

export interface DeclaredSignal {
  signal: CanSignal;
  line: number;
  isMultiplexer: boolean;
  /** Only a multiplexed signal has these. */
  ranges?: MultiplexSelector["ranges"];
  /** Without this, its multiplexer is its message's only one. */
  multiplexerName?: string;
}

export interface DeclaredMessage extends Omit<CanMessage, "signals" | "j1939"> {
  /** By the name that other statements use. */
  signals: Map<string, DeclaredSignal>;
  /** Without this, the file as a whole decides. */
  isJ1939?: boolean;
}

type Warn = (line: number, advice: Advice) => void;

// Real files nest three deep. The limit also ends a circle.
const MAX_NESTING = 8;

export function resolveMessages(declared: readonly DeclaredMessage[], isJ1939File: boolean, warn: Warn): CanMessage[] {
  const isJ1939 = ({ id, isJ1939 = isJ1939File }: DeclaredMessage): boolean => isJ1939 && (id & EXTENDED) !== 0;
  const byPgn = Map.groupBy(declared.filter(isJ1939), ({ id }) => pgnOf(id));
  return declared.map((each) => {
    const { name, id, lengthBytes, cycleMs } = each;
    const signals = resolveSignals(each.signals, warn);
    for (const signal of signals) if (signal.names && signal.encoding === "signed") signal.names = signedNames(signal);
    if (!isJ1939(each)) return { name, id, lengthBytes, cycleMs, signals };
    // J1939 has no numbers of more than 64 bits.
    for (const signal of signals) if (signal.encoding === "hex") signal.encoding = "text";
    return { name, id, lengthBytes, cycleMs, signals, j1939: byPgn.get(pgnOf(id))!.length > 1 ? "exact" : "anySource" };
  });
}

/** Many files name the negative values of a signed signal by their bits, as 32768 for -32768. */
function signedNames({ names, lengthBits }: CanSignal): Map<number, string> {
  const count = 2 ** lengthBits;
  return new Map(names!.entries().map(([raw, name]) => [raw >= count / 2 && raw < count ? raw - count : raw, name]));
}

function resolveSignals(byName: DeclaredMessage["signals"], warn: Warn): CanSignal[] {
  const all = [...byName.values()];
  const roots = all.filter(({ isMultiplexer, ranges }) => isMultiplexer && ranges === undefined);
  const attach = ({ signal, ranges, multiplexerName }: DeclaredSignal, depth: number): boolean => {
    if (ranges === undefined) return true;
    const parent = multiplexerName ? byName.get(multiplexerName) : roots.length === 1 ? roots[0] : undefined;
    if (parent === undefined || parent.signal.encoding === "hex" || depth === MAX_NESTING) return false;
    signal.selector = { multiplexer: parent.signal, ranges };
    return attach(parent, depth + 1);
  };
  return all.filter((declared) => {
    if (attach(declared, 0)) return true;
    warn(declared.line, {
      cause: "it is not clear which multiplexer selects this signal, so it is left out",
      fix: "mark one signal of its message with M, or add a line SG_MUL_VAL_",
    });
  }).map(({ signal }) => signal);
}
