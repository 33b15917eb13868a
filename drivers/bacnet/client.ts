import { epochNowMs } from "../../core/base/clock.ts";
import { Refusal } from "../../core/base/errors.ts";
import type { DeviceContext } from "../../core/pipeline/devices/driver.ts";
import type { Client, Failure, Poll } from "../../core/pipeline/devices/kit/client.ts";
import { Scaling } from "../../core/pipeline/points/decimal.ts";
import { MAX_DESCRIPTION_CHARACTERS } from "../../core/pipeline/points/rules.ts";
import type { PointValue } from "../../core/pipeline/points/value_types.ts";
import { channelsOf, type ObjectChannel } from "./channels.ts";
import { type ObjectDetails, readDetails } from "./details.ts";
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
  /** By object. An accumulator has no value until its scale is known. */
  readonly #scalings = new Map<number, Scaling>();
  /** When to ask for the details of each channel, by its index. */
  readonly #detailsDueMs: Float64Array;

  constructor(readonly settings: BacnetSettings, readonly context: DeviceContext) {
    this.#detailsDueMs = new Float64Array(channelsOf(settings.points).length);
    this.#device = new RemoteDevice(BacnetSocket.on(context.link), placeOfDevice(settings));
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
      const failure = device.isIdentified ? undefined : await this.#identify(asking);
      if (failure !== undefined) return failure;
      const nowMs = performance.now();
      const undescribed = channels.filter(({ index }) => this.#detailsDueMs[index] <= nowMs);
      if (undescribed.length > 0) await this.#learnDetails(undescribed, asking);
      if (nowMs >= replanMs) [batches, replanMs] = [device.plan(channels), nowMs + RELEARN_MS];
      let [answer, timeMs]: [unknown, number] = [undefined, 0];
      return await device.readAll(batches, asking, (channel, results, offset) => {
        // Reading the clock costs more than decoding a point, so that is done once for each answer.
        if (results !== answer) timeMs = epochNowMs();
        answer = results;
        const value = this.#valueOf(channel, results[offset], results[offset + 1]);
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
      await (this.#device.isIdentified ? this.#device.confirmIdentity({ retries }) : this.#identify({ retries }));
    if (doubt !== undefined) return { ...doubt, wasSent: false };
    for (const [at, [channel, number]] of numbers.entries()) {
      const failure = await writeAtPriority(this.#device, channel, number, retries);
      if (failure === undefined) continue;
      if (at === 0) return failure;
      throw new Refusal("outcomeUnknown", `The points before ${channel.name} were written. Then ${failure.reason}.`);
    }
  }

  /** A device that has been away may have been replaced, and an old scale would then invent readings. */
  #identify(asking: AskOptions): Promise<Unanswered | undefined> {
    this.#scalings.clear();
    for (const { index, type } of channelsOf(this.settings.points)) {
      if (type.kind === "accumulator") this.#detailsDueMs[index] = 0;
    }
    return this.#device.identify(asking);
  }

  /** Returns the point's value, or as text why it has none. */
  #valueOf(
    { object, type: { kind } }: ObjectChannel,
    value: PropertyResult,
    flags: PropertyResult,
  ): number | boolean | string {
    if (value instanceof Denial) return value.reason;
    if (flags instanceof Denial && !flags.isError(ErrorCode.unknownProperty)) {
      return `for its status flags, ${flags.reason}`;
    }
    if (flags instanceof OtherValue && flags.firstByte! & FAULT_FLAG) return "the object has its fault flag set";
    if (kind === "binary" && (value === 0 || value === 1 || typeof value === "boolean")) return Boolean(value);
    if (typeof value !== "number") return "the device gives no number";
    if (kind !== "accumulator" || !Number.isFinite(value)) return value;
    return this.#scalings.get(object)?.apply(value) ?? "the device has not given the accumulator's scale";
  }

  /** The values are read even if this fails. */
  async #learnDetails(channels: readonly ObjectChannel[], asking: AskOptions): Promise<void> {
    const details = await readDetails(this.#device, [...new Set(channels.map(({ object }) => object))], asking);
    // A device that has gone meanwhile is asked again as soon as it is back.
    if (!this.#device.isIdentified) return;
    let hasChanged = false;
    for (const channel of channels) {
      const own = details instanceof Unanswered ? undefined : details.get(channel.object);
      const isComplete = own !== undefined && (channel.type.kind !== "accumulator" || own.scale !== undefined);
      this.#detailsDueMs[channel.index] = performance.now() + (isComplete ? RELEARN_MS : DETAILS_RETRY_MS);
      if (own !== undefined && this.#applyDetails(channel, own)) hasChanged = true;
    }
    if (hasChanged) this.context.changePoints([]);
  }

  /** What the user has said of a point comes first. Returns whether its spec has changed. */
  #applyDetails({ name, object }: ObjectChannel, { unit, states, scale }: ObjectDetails): boolean {
    if (scale !== undefined) this.#scalings.set(object, new Scaling(scale, 0));
    const own = this.settings.points[name];
    const texts = states?.map(([value, text]) => `${value}: ${text}`).join(", ");
    const description = own.description ?? texts?.slice(0, MAX_DESCRIPTION_CHARACTERS);
    return this.context.points.get(name)!.describe(own.unit ?? unit, description);
  }
}
