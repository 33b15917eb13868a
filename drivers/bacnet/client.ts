import { epochNowMs } from "../../core/base/clock.ts";
import { Refusal } from "../../core/base/errors.ts";
import type { DeviceContext } from "../../core/pipeline/devices/driver.ts";
import type { Client, Failure, Poll } from "../../core/pipeline/devices/kit/client.ts";
import { Scaling } from "../../core/pipeline/points/decimal.ts";
import { MAX_DESCRIPTION_CHARACTERS } from "../../core/pipeline/points/rules.ts";
import type { PointValue } from "../../core/pipeline/points/value_types.ts";
import { channelsOf, type ObjectChannel } from "./channels.ts";
import { type ObjectDetails, readDetails, scaleIn } from "./details.ts";
import { HeldPriorities } from "./held_priorities.ts";
import type { Batch } from "./protocol/batches.ts";
import { Denial, ErrorCode } from "./protocol/denial.ts";
import { FAULT_FLAG } from "./protocol/objects.ts";
import type { PropertyResult } from "./protocol/services.ts";
import { OtherValue } from "./protocol/tags.ts";
import { Unanswered } from "./protocol/transactions.ts";
import { type AskOptions, RemoteDevice } from "./remote_device.ts";
import { type BacnetSettings, placeOfDevice } from "./schema.ts";
import { BacnetSocket } from "./socket.ts";
import { numberToWrite, writeAtPriority } from "./write.ts";

// A controller can be given a new program at any time, and a batch may have been split for a passing reason.
const RELEARN_MS = 3_600_000;
const DETAILS_RETRY_MS = 300_000;

export class BacnetClient implements Client<ObjectChannel> {
  readonly #device: RemoteDevice;
  readonly #held: HeldPriorities;
  /** When to ask for the details of each channel, by its index. */
  readonly #detailsDueMs: Float64Array;
  #mayHaveLeftPriorities = true;

  constructor(readonly settings: BacnetSettings, readonly context: DeviceContext) {
    this.#detailsDueMs = new Float64Array(channelsOf(settings.points).length);
    this.#device = new RemoteDevice(BacnetSocket.on(context.link), placeOfDevice(settings));
    this.#held = new HeldPriorities(settings.deviceId, context);
  }

  run(signal: AbortSignal): Promise<void> {
    signal.addEventListener("abort", () => this.#device.stop());
    return Promise.resolve();
  }

  counters(): Record<string, number> {
    return { ...this.#device.counts, strayAnswers: this.#device.socket.strayAnswers };
  }

  plan(channels: readonly ObjectChannel[]): Poll<ObjectChannel> {
    const device = this.#device;
    let [batches, replanMs]: [Batch<ObjectChannel>[], number] = [[], 0];
    return async (sink, retries) => {
      const asking = { retries, requesting: sink.requesting };
      const failure = device.isIdentified ? undefined : await device.identify(asking);
      if (failure !== undefined) return failure;
      if (this.#mayHaveLeftPriorities) await this.#releaseLeftBehind();
      const nowMs = performance.now();
      const undescribed = channels.filter(({ index }) => this.#detailsDueMs[index] <= nowMs);
      if (undescribed.length > 0) await this.#learnDetails(undescribed, asking);
      if (nowMs >= replanMs) [batches, replanMs] = [device.plan(channels), nowMs + RELEARN_MS];
      let [answer, timeMs]: [unknown, number] = [undefined, 0];
      return await device.readAll(batches, asking, (channel, results, offset) => {
        // Reading the clock costs more than decoding a point, so that is done once for each answer.
        if (results !== answer) timeMs = epochNowMs();
        answer = results;
        const value = valueOf(channel, results[offset], results[offset + 1], results[offset + 2]);
        if (typeof value === "string") sink.bad(channel, value, timeMs);
        else sink.good(channel, value, timeMs);
      });
    };
  }

  async write(values: ReadonlyMap<ObjectChannel, PointValue>): Promise<Failure | undefined> {
    const { retries } = this.settings;
    const numbers = Array.from(values, ([channel, value]) => [channel, numberToWrite(channel, value)] as const);
    // Another device may have taken the address since the last poll.
    const doubt =
      await (this.#device.isIdentified
        ? this.#device.confirmIdentity({ retries })
        : this.#device.identify({ retries }));
    if (doubt !== undefined) return { ...doubt, wasSent: false };
    for (const [at, [channel, number]] of numbers.entries()) {
      if (number !== null) this.#held.note(channel, true);
      const failure = await writeAtPriority(this.#device, channel, number, retries);
      if (number === null && failure === undefined) this.#held.note(channel, false);
      if (failure === undefined) continue;
      if (at === 0) return failure;
      throw new Refusal("outcomeUnknown", `The points before ${channel.name} were written. Then ${failure.reason}.`);
    }
  }

  /** One that is not answered is tried again at the next poll. */
  async #releaseLeftBehind(): Promise<void> {
    this.#mayHaveLeftPriorities = false;
    for (const former of this.#held.leftBehind(channelsOf(this.settings.points))) {
      const failure = await writeAtPriority(this.#device, former, null, 0);
      if (failure instanceof Unanswered) return void (this.#mayHaveLeftPriorities = true);
      this.#held.note(former, false);
    }
  }

  /** The values are read even if this fails. */
  async #learnDetails(channels: readonly ObjectChannel[], asking: AskOptions): Promise<void> {
    const details = await readDetails(this.#device, [...new Set(channels.map(({ object }) => object))], asking);
    // A device that has gone meanwhile is asked again as soon as it is back.
    if (!this.#device.isIdentified) return;
    let hasChanged = false;
    for (const channel of channels) {
      const own = details instanceof Unanswered ? undefined : details.get(channel.object);
      const isComplete = own?.isPartial === false;
      this.#detailsDueMs[channel.index] = performance.now() + (isComplete ? RELEARN_MS : DETAILS_RETRY_MS);
      if (own !== undefined && this.#applyDetails(channel, own)) hasChanged = true;
    }
    if (hasChanged) this.context.changePoints([]);
  }

  /** What the user has said of a point comes first. Returns whether its spec has changed. */
  #applyDetails({ name }: ObjectChannel, { unit, states }: ObjectDetails): boolean {
    const own = this.settings.points[name];
    const texts = states?.map(([value, text]) => `${value}: ${text}`).join(", ");
    const description = own.description ?? texts?.slice(0, MAX_DESCRIPTION_CHARACTERS);
    return this.context.points.get(name)!.describe(own.unit ?? unit, description);
  }
}

/** Returns the point's value, or as text why it has none. Only an accumulator has been asked for its `scale`. */
function valueOf(
  { type: { kind } }: ObjectChannel,
  value: PropertyResult,
  flags: PropertyResult,
  scale: PropertyResult,
): number | boolean | string {
  if (value instanceof Denial) return value.reason;
  if (flags instanceof Denial && !flags.isError(ErrorCode.unknownProperty)) {
    return `for its status flags, ${flags.reason}`;
  }
  if (flags instanceof OtherValue && flags.firstByte! & FAULT_FLAG) return "the object has its fault flag set";
  if (kind === "binary" && (value === 0 || value === 1 || typeof value === "boolean")) return Boolean(value);
  if (typeof value !== "number") return "the device gives no number";
  if (kind !== "accumulator" || !Number.isFinite(value)) return value;
  const factor = scaleIn(scale);
  return factor === undefined
    ? "the device has not given the accumulator's scale"
    : new Scaling(factor, 0).apply(value);
}
