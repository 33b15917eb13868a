// J1939 fault codes as events: one when a code becomes active, and one when it ceases to be.

import { epochNowMs } from "../../core/base/clock.ts";
import { TokenBucket } from "../../core/base/token_bucket.ts";
import type { DeviceContext } from "../../core/pipeline/devices/driver.ts";
import { metric } from "../../core/pipeline/points/metrics.ts";
import { type ActiveFaults, readDm1, type TroubleCode } from "./protocol/dm1.ts";
import type { CanFrame } from "./protocol/frame.ts";
import { sourceOf } from "./protocol/j1939.ts";

export const FAULTS_SUBTOPIC = "faults";
// A loose contact can raise and clear a code every second. Beyond this rate, only how things have ended up is told.
const EVENT_LIMIT = { perSecond: 0.1, burst: 100 };

/** The codes of one unit that the consumer has been told are active. */
interface SavedFaults {
  format: 1;
  codes: TroubleCode[];
}

/** What the devices on one bus share, so that no code is told twice. */
interface BusFaults {
  readonly bucket: TokenBucket;
  isTelling: boolean;
}

export class FaultEvents {
  /** By source, the latest list that may differ from the saved one, with its monotonic time. */
  readonly #untold = new Map<number, ActiveFaults & { atMs: number }>();
  readonly #key: string;
  readonly #shared: BusFaults;

  /** The state is saved under `bus`, so it does not go by the device's name. */
  constructor(readonly context: DeviceContext, bus: string, readonly signal: AbortSignal) {
    this.#key = `faults/${bus}`;
    this.#shared = context.shared(this.#key, () => ({
      bucket: new TokenBucket(EVENT_LIMIT, performance.now()),
      isTelling: false,
    }));
  }

  take(dm1: CanFrame, atMs: number): void {
    const faults = readDm1(dm1);
    if (faults !== undefined) this.#untold.set(sourceOf(dm1.id), { ...faults, atMs });
    this.tell();
  }

  /** Publishes what has changed, an event at a time. What the store refuses is tried again at the next call. */
  async tell(): Promise<void> {
    const shared = this.#shared;
    if (shared.isTelling || this.#untold.size === 0) return;
    shared.isTelling = true;
    for (const source of this.#untold.keys()) while (await this.#tellOneChange(source));
    shared.isTelling = false;
  }

  /** Resolves to whether it has told one. */
  async #tellOneChange(source: number): Promise<boolean> {
    const { context, signal } = this;
    const { codes, lamps, atMs } = this.#untold.get(source)!;
    const [key, nowMs] = [`${this.#key}/${source}`, performance.now()];
    const told = (context.state.saved(key) as SavedFaults | undefined)?.codes ?? [];
    const cleared = told.find((code) => !hasCode(codes, code));
    const code = cleared ?? codes.find((code) => !hasCode(told, code));
    if (code === undefined) this.#untold.delete(source);
    if (code === undefined || signal.aborted || this.#shared.bucket.waitMs(nowMs) > 0) return false;
    this.#shared.bucket.spend();
    const active = cleared ? told.filter((other) => other !== cleared) : [...told, code];
    const publishing = context.publish({
      subtopic: FAULTS_SUBTOPIC,
      sentOn: epochNowMs() - (nowMs - atMs),
      metrics: [
        metric("source", "uint16", source),
        metric("spn", "uint32", code.spn),
        metric("fmi", "uint16", code.fmi),
        metric("active", "bool", cleared === undefined),
        metric("occurrences", "uint16", code.occurrences),
        metric("lamps", "string", lamps.join(" ") || "none"),
      ],
      commit: "now",
      states: { [key]: active.length === 0 ? null : { format: 1, codes: active } satisfies SavedFaults },
    });
    // The device counts and logs a message that the store refuses.
    return await publishing.then(() => true, () => false);
  }
}

function hasCode(codes: readonly TroubleCode[], { spn, fmi }: TroubleCode): boolean {
  return codes.some((other) => other.spn === spn && other.fmi === fmi);
}
