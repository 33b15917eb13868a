// What is on a bus: each identifier with its rate, and what the known messages make of its last frames.

import type { PointValue } from "../../../core/pipeline/points/value_types.ts";
import { type CanFrame, copyFrame, emptyFrame } from "./frame.ts";
import { Reassembler } from "./j1939.ts";
import { MessageIndex } from "./message_index.ts";
import { MessageWatch, type WatchedSignal } from "./message_watch.ts";
import type { CanMessage } from "./model.ts";
import type { NoValue } from "./values.ts";

export interface SeenId<Watched extends WatchedSignal> {
  readonly last: CanFrame;
  readonly firstMs: number;
  lastMs: number;
  count: number;
  readonly watches: MessageWatch<Watched>[];
}

/** Twice as many as there are standard identifiers. */
export const MAX_SURVEYED_IDS = 4096;

export class BusSurvey<Watched extends WatchedSignal & { message: CanMessage }> {
  /** A J1939 message of several frames counts under the identifier that it would have as one. */
  readonly seen: Map<number, SeenId<Watched>> = new Map();
  readonly #index: MessageIndex<{ message: CanMessage; watched: Watched[] }>;
  readonly #reassembler = new Reassembler();

  constructor(known: readonly Watched[]) {
    const byMessage = Map.groupBy(known, ({ message }) => message);
    this.#index = new MessageIndex(Array.from(byMessage, ([message, watched]) => ({ message, watched })));
  }

  add(frame: CanFrame, nowMs: number): void {
    const joined = this.#reassembler.take(frame, nowMs);
    for (const each of joined ? [frame, joined] : [frame]) {
      const seen = this.seen.get(each.id) ?? this.#addId(each.id, nowMs);
      if (seen === undefined) continue;
      copyFrame(each, seen.last);
      seen.count++;
      seen.lastMs = nowMs;
      for (const watch of seen.watches) watch.take(each, nowMs);
    }
  }

  #addId(id: number, firstMs: number): SeenId<Watched> | undefined {
    if (this.seen.size === MAX_SURVEYED_IDS) return undefined;
    const watches = this.#index.find(id).map(({ message, watched }) => new MessageWatch(message, watched, 0));
    return this.seen.set(id, { last: emptyFrame(), firstMs, lastMs: firstMs, count: 0, watches }).get(id);
  }
}

/** The signals' outcomes in an identifier's latest frames. It can be called once. */
export function outcomesOf<Watched extends WatchedSignal>(seen: SeenId<Watched>): Map<Watched, PointValue | NoValue> {
  const outcomes = new Map<Watched, PointValue | NoValue>();
  for (const watch of seen.watches) watch.readNew(seen.lastMs, (watched, outcome) => outcomes.set(watched, outcome));
  return outcomes;
}
