// J1939 fault codes as events: one when a code becomes active, one when it ceases to be, and one when the lamps change.

import { epochNowMs } from "../../core/base/clock.ts";
import { TokenBucket } from "../../core/base/token_bucket.ts";
import type { DeviceContext } from "../../core/pipeline/devices/driver.ts";
import type { DeviceEvent, DriverState } from "../../core/pipeline/devices/driver_state.ts";
import { metric } from "../../core/pipeline/points/metrics.ts";
import { RECORD_PRIORITY } from "../../core/pipeline/store/message.ts";
import { type ActiveFaults, readDm1, type TroubleCode } from "./protocol/dm1.ts";
import type { CanFrame } from "./protocol/frame.ts";
import { sourceOf } from "./protocol/j1939.ts";

export const FAULTS_SUBTOPIC = "faults";
// A loose contact can raise and clear a code every second. Beyond this rate, only how things have ended up is told.
const EVENT_LIMIT = { perSecond: 0.1, burst: 100 };

/** What one device has told the consumer of one unit. It is stored as JSON, so its keys are a format. */
interface SavedFaults extends ActiveFaults {
  format: 1;
  source: number;
}

export class FaultEvents {
  /** By source, the latest list that may differ from the saved one, with its monotonic time. */
  readonly #untold = new Map<number, ActiveFaults & { atMs: number }>();
  readonly #bucket = new TokenBucket(EVENT_LIMIT, performance.now());
  #isTelling = false;

  constructor(readonly context: DeviceContext, readonly signal: AbortSignal) {}

  take(dm1: CanFrame, atMs: number): void {
    const faults = readDm1(dm1);
    if (faults !== undefined) this.#untold.set(sourceOf(dm1.id), { ...faults, atMs });
    this.tell();
  }

  /** Publishes what has changed, an event at a time. What the store refuses is tried again at the next call. */
  async tell(): Promise<void> {
    if (this.#isTelling || this.#untold.size === 0) return;
    this.#isTelling = true;
    for (const source of this.#untold.keys()) while (await this.#tellOneChange(source));
    this.#isTelling = false;
  }

  /** Resolves to whether it has told one. */
  async #tellOneChange(source: number): Promise<boolean> {
    const { context, signal } = this;
    const { codes, lamps, atMs } = this.#untold.get(source)!;
    const [key, nowMs] = [keyOf(context.name, source), performance.now()];
    const told = context.state.saved(key) as SavedFaults | undefined ?? { codes: [], lamps };
    const cleared = told.codes.find((code) => !hasCode(codes, code));
    const repeated = `${lamps}` === `${told.lamps}` ? undefined : codes[0];
    const code = cleared ?? codes.find((code) => !hasCode(told.codes, code)) ?? repeated;
    if (code === undefined) this.#untold.delete(source);
    if (code === undefined || signal.aborted || this.#bucket.waitMs(nowMs) > 0) return false;
    this.#bucket.spend();
    const active = [...told.codes.filter((other) => !hasCode([code], other)), ...cleared ? [] : [code]];
    const event = eventOf(key, code, { format: 1, source, codes: active, lamps }, epochNowMs() - (nowMs - atMs));
    // The device counts and logs a message that the store refuses.
    return await context.publish(event).then(() => true, () => false);
  }
}

/** The codes that a device has told as active. */
export function activeFaultsOf(device: string, state: DriverState): object[] {
  return savedFaultsIn(state).filter(([owner]) => owner === device)
    .flatMap(([, { source, codes, lamps }]) => codes.map((code) => ({ source, ...code, lamps: lampsText(lamps) })));
}

/** A code that its device no longer listens for must not stay active at the back office for ever. */
export function clearAbandonedFaults(isHeard: (device: string, source: number) => boolean, state: DriverState): void {
  for (const [device, saved] of savedFaultsIn(state).filter(([device, { source }]) => !isHeard(device, source))) {
    for (const [index, code] of saved.codes.entries()) {
      const after = { ...saved, codes: saved.codes.slice(index + 1), lamps: [] };
      // If it is refused, the code is still saved as active, and the next change or start clears it.
      state.publish(device, eventOf(keyOf(device, saved.source), code, after, epochNowMs())).catch(() => {});
    }
  }
}

function keyOf(device: string, source: number): string {
  return `faults/${device}/${source}`;
}

function savedFaultsIn(state: DriverState): [device: string, SavedFaults][] {
  return [...state.allSaved()].filter(([key]) => key.startsWith("faults/"))
    .map(([key, saved]) => [key.split("/")[1], saved as SavedFaults]);
}

/** `after` is how the unit stands once this has been told. */
function eventOf(key: string, code: TroubleCode, after: SavedFaults, sentOn: number): DeviceEvent {
  return {
    subtopic: FAULTS_SUBTOPIC,
    sentOn,
    metrics: [
      metric("source", "uint16", after.source),
      metric("spn", "uint32", code.spn),
      metric("fmi", "uint16", code.fmi),
      metric("active", "bool", hasCode(after.codes, code)),
      metric("occurrences", "uint16", code.occurrences),
      metric("lamps", "string", lampsText(after.lamps)),
    ],
    // It is not the device's own, so that the clear for a device that has gone keeps its place among the others.
    priority: RECORD_PRIORITY,
    isRecord: true,
    commit: "now",
    states: { [key]: after.codes.length === 0 ? null : after },
  };
}

function lampsText(lamps: readonly string[]): string {
  return lamps.join(" ") || "none";
}

function hasCode(codes: readonly TroubleCode[], { spn, fmi }: TroubleCode): boolean {
  return codes.some((other) => other.spn === spn && other.fmi === fmi);
}
