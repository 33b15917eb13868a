// A flag or a reason is sent only while it holds. A consumer that keeps the last value of each metric must therefore be
// told once when it has ceased to.

import { ERROR_SUFFIX } from "../../input/fields.ts";
import { type Metric, metric, type Metrics } from "../points/metrics.ts";
import { SILENT_DEVICE } from "../points/silence_filter.ts";
import { ERASED_STATE, idAt, type StateEntry, type StoredMessage } from "../store/message.ts";
import type { Kept } from "./messaging.ts";
import { FLAG_NAMES } from "./own_metrics.ts";

/** What the record needs of the store. */
export interface FlagRecord {
  readonly isOpen: boolean;
  latestState(key: string): string | undefined;
  saveState(state: StateEntry): Promise<void>;
}

interface Flag {
  /** The id of the latest message that has it. */
  raisedBy: number;
  isDelivered?: boolean;
  /** The message that is on its way to lower it, and the monotonic time at which that was made. */
  lowering?: { id: number; atMs: number };
}

interface Source {
  flags: Map<string, Flag>;
  /** Whether the flags of earlier processes have been taken in. */
  isLoaded: boolean;
}

const FORMAT = 1;
const KEY_PREFIX = "flags/";
// A message that has not been delivered by then may have been dropped or set aside.
const LOWER_AGAIN_MS = 10_000;
const MAX_SOURCES = 10_000;

/** The flags and reasons that the consumer may be holding, by the source of their readings. They outlive the process. */
export class RaisedFlags {
  readonly #sources = new Map<string, Source>();
  readonly #effects = new WeakMap<StoredMessage, { raised: string[]; lowered: string[] }>();

  constructor(readonly record: FlagRecord) {}

  /** Notes what a reading raises, and returns the metrics to add to it, which take back what no longer holds. */
  corrections(message: StoredMessage, metrics: Metrics, kept: Kept): Metric[] {
    const [id, source] = [idAt(message.position), message.topic];
    const { flags } = this.#source(source);
    this.#effects.delete(message);
    if (flags.size === 0 && metrics.reasons === undefined && !metrics.values.includes(true)) return [];
    const [raised, good] = [new Set<string>(), new Set<string>()];
    const corrections: Metric[] = [];
    metrics.forEach(({ name }, value, reason) => {
      if (value === true && FLAG_NAMES.includes(name)) raised.add(name);
      else if (reason === null) good.add(name);
      else if (kept !== "flags") raised.add(name + ERROR_SUFFIX);
      const hidesValue = kept === "topics" && reason !== null && name !== SILENT_DEVICE.name;
      if (hidesValue && !flags.get(name + ERROR_SUFFIX)?.isDelivered) corrections.push(metric(name, "string", ""));
    });
    const lowered: string[] = [];
    for (const [name, flag] of flags) {
      const point = FLAG_NAMES.includes(name) ? undefined : name.slice(0, -ERROR_SUFFIX.length);
      const hasEnded = !raised.has(name) && id > flag.raisedBy && !message.isOvertaken &&
        (point === undefined || point === SILENT_DEVICE.name || good.has(point));
      if (!hasEnded || !isDueAgain(flag, id)) continue;
      flag.lowering = { id, atMs: performance.now() };
      flag.isDelivered = false;
      lowered.push(name);
      if (good.has(name)) continue;
      if (point === undefined) corrections.push(metric(name, "bool", false));
      else if (kept !== "flags") corrections.push(metric(name, "string", ""));
    }
    if (raised.size + lowered.length > 0) this.#effects.set(message, { raised: [...raised], lowered });
    this.#raise(source, [...raised], message);
    return corrections;
  }

  /** The names that `corrections` may have to take back for a source. */
  namesOf(source: string): Iterable<string> {
    return this.#source(source).flags.keys();
  }

  /** A message may be delivered after later ones, so what it raises is noted again. */
  delivered(message: StoredMessage): void {
    const effects = this.#effects.get(message);
    if (effects === undefined) return;
    const [id, source] = [idAt(message.position), message.topic];
    const { flags } = this.#source(source);
    this.#raise(source, effects.raised, message);
    // An overtaken message is not retained, so it has cleared no retained value.
    for (const name of message.isOvertaken ? [] : effects.raised) {
      flags.get(name)!.isDelivered = flags.get(name)!.lowering === undefined;
    }
    const ended = effects.lowered.filter((name) => flags.get(name)?.lowering && flags.get(name)!.raisedBy < id);
    for (const name of ended) flags.delete(name);
    if (ended.length > 0) this.#save(source);
  }

  #raise(source: string, names: readonly string[], { position, isOvertaken }: StoredMessage): void {
    const [id, { flags }] = [idAt(position), this.#source(source)];
    const countBefore = flags.size;
    for (const name of names) {
      const flag = flags.get(name);
      if (flag === undefined) flags.set(name, { raisedBy: id });
      // An overtaken message reaches the consumer after one that may have lowered the flag.
      else if (id > flag.raisedBy || isOvertaken) {
        [flag.raisedBy, flag.lowering] = [Math.max(id, flag.raisedBy), undefined];
      }
    }
    if (flags.size > countBefore) this.#save(source);
  }

  #source(name: string): Source {
    let source = this.#sources.get(name);
    if (source === undefined) {
      if (this.#sources.size === MAX_SOURCES) this.#sources.clear();
      this.#sources.set(name, source = { flags: new Map(), isLoaded: false });
    }
    if (source.isLoaded || !this.record.isOpen) return source;
    source.isLoaded = true;
    const hasUnsaved = source.flags.size > 0;
    const saved: { names?: string[] } = JSON.parse(this.record.latestState(KEY_PREFIX + name) ?? "{}");
    for (const flag of saved.names ?? []) if (!source.flags.has(flag)) source.flags.set(flag, { raisedBy: -1 });
    if (hasUnsaved) this.#save(name);
    return source;
  }

  #save(name: string): void {
    const { flags, isLoaded } = this.#sources.get(name)!;
    const json = flags.size === 0 ? ERASED_STATE : JSON.stringify({ format: FORMAT, names: [...flags.keys()] });
    if (isLoaded) this.record.saveState([KEY_PREFIX + name, json]);
  }
}

function isDueAgain({ lowering }: Flag, id: number): boolean {
  return lowering === undefined || id <= lowering.id || performance.now() - lowering.atMs > LOWER_AGAIN_MS;
}
