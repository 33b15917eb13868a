import { epochNowMs } from "../../core/base/clock.ts";
import { Refusal } from "../../core/base/errors.ts";
import type { DeviceContext } from "../../core/pipeline/devices/driver.ts";
import type { Client, Failure, Poll } from "../../core/pipeline/devices/kit/client.ts";
import { Scaling } from "../../core/pipeline/points/decimal.ts";
import type { PointDetails } from "../../core/pipeline/points/point.ts";
import { MAX_DESCRIPTION_CHARACTERS } from "../../core/pipeline/points/rules.ts";
import type { PointValue } from "../../core/pipeline/points/value_types.ts";
import { channelsOf, type ObjectChannel } from "./channels.ts";
import { type ObjectDetails, readDetails, scaleIn } from "./details.ts";
import { HeldPriorities } from "./held_priorities.ts";
import type { Batch } from "./protocol/batches.ts";
import { Denial, ErrorCode } from "./protocol/denial.ts";
import { FAULT_FLAG } from "./protocol/objects.ts";
import type { PropertyResult } from "./protocol/services.ts";
import { BIT_STRINGS, OtherValue } from "./protocol/tags.ts";
import { Unanswered } from "./protocol/transactions.ts";
import { type AskOptions, RemoteDevice } from "./remote_device.ts";
import { type BacnetSettings, placeOfDevice } from "./schema.ts";
import { BacnetSocket } from "./socket.ts";
import { numberToWrite, overrulingOf, writeAtPriority } from "./write.ts";

// A controller can be given a new program at any time, and a batch may have been split for a passing reason.
const RELEARN_MS = 3_600_000;
const DETAILS_RETRY_MS = 300_000;
const [NO_FLAGS] = BIT_STRINGS;

export class BacnetClient implements Client<ObjectChannel> {
  readonly #device: RemoteDevice;
  readonly #held: HeldPriorities;
  /** When to ask for the details of each channel, by its index. */
  readonly #detailsDueMs: Float64Array;
  #firstDetailsDueMs = 0;
  /** By the index of its channel, the scale that each accumulator had at its last reading. */
  readonly #scales = new Map<number, number>();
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
      if (this.#firstDetailsDueMs <= nowMs) {
        await this.#learnDetails(channels.filter(({ index }) => this.#detailsDueMs[index] <= nowMs), asking);
      }
      if (nowMs >= replanMs) [batches, replanMs] = [device.plan(channels), nowMs + RELEARN_MS];
      let [answer, timeMs]: [unknown, number] = [undefined, 0];
      return await device.readAll(batches, asking, (channel, results, offset) => {
        // Reading the clock costs more than decoding a point, so that is done once for each answer.
        if (results !== answer) timeMs = epochNowMs();
        answer = results;
        const value = valueOf(channel, results[offset], results[offset + 1], results[offset + 2]);
        if (typeof value === "string") sink.bad(channel, value, timeMs);
        else if (channel.type.kind === "accumulator" && this.#hasNewScale(channel, results[offset + 2])) {
          sink.bad(channel, "its scale has changed, so its unit is read again", timeMs);
        } else sink.good(channel, value, timeMs);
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
    let overruling: Refusal | undefined;
    for (const [at, [channel, number]] of numbers.entries()) {
      if (number !== null) await this.#held.note(channel, true);
      const failure = await writeAtPriority(this.#device, channel, number);
      if (failure === undefined) {
        if (number === null) this.#held.note(channel, false);
        else overruling ??= await overrulingOf(this.#device, channel, number, retries);
        continue;
      }
      if (at === 0) return failure;
      throw new Refusal("outcomeUnknown", `The points before ${channel.name} were written. Then ${failure.reason}.`);
    }
    if (overruling !== undefined) throw overruling;
  }

  /** A new scale may come with a new unit, and moves the wrap. So it makes the details due. */
  #hasNewScale({ index }: ObjectChannel, result: PropertyResult): boolean {
    const [before, scale] = [this.#scales.get(index), scaleIn(result)!];
    this.#scales.set(index, scale);
    if (before === undefined || before === scale) return false;
    this.#detailsDueMs[index] = this.#firstDetailsDueMs = 0;
    return true;
  }

  /** One that is not answered is tried again at the next poll. */
  async #releaseLeftBehind(): Promise<void> {
    this.#mayHaveLeftPriorities = false;
    for (const former of this.#held.leftBehind(channelsOf(this.settings.points))) {
      const failure = await writeAtPriority(this.#device, former, null);
      if (failure instanceof Unanswered) return void (this.#mayHaveLeftPriorities = true);
      this.#held.note(former, false);
    }
  }

  /** The values are read even if this fails. */
  async #learnDetails(channels: readonly ObjectChannel[], asking: AskOptions): Promise<void> {
    if (channels.length === 0) return;
    const details = await readDetails(this.#device, [...new Set(channels.map(({ object }) => object))], asking);
    // A device that has gone meanwhile is asked again as soon as it is back.
    if (!this.#device.isIdentified) return;
    const described = channels.flatMap(({ name, object, index }) => {
      const own = details instanceof Unanswered ? undefined : details.get(object);
      this.#detailsDueMs[index] = performance.now() + (own?.isPartial === false ? RELEARN_MS : DETAILS_RETRY_MS);
      return own === undefined ? [] : [[name, this.#pointDetails(name, own)] as const];
    });
    this.#firstDetailsDueMs = this.#detailsDueMs.reduce((first, dueMs) => Math.min(first, dueMs));
    this.context.describePoints(described);
  }

  /** What the user has said of a point comes first. What a busy device has not given stays as it was. */
  #pointDetails(name: string, { unit, wrapAt, states, isPartial }: ObjectDetails): PointDetails {
    const own = this.settings.points[name];
    const former: PointDetails = isPartial ? this.context.points.get(name)!.spec : {};
    const texts = states?.map(([value, text]) => `${value}: ${text}`).join(", ");
    return {
      unit: own.unit ?? unit ?? former.unit,
      wrapAt: wrapAt ?? former.wrapAt,
      description: own.description ?? texts?.slice(0, MAX_DESCRIPTION_CHARACTERS) ?? former.description,
    };
  }
}

/** Returns the point's value, or as text why it has none. Only an accumulator has been asked for its `scale`. */
function valueOf(
  { type: { kind } }: ObjectChannel,
  value: PropertyResult,
  flags: PropertyResult,
  scale: PropertyResult,
): number | boolean | string {
  if (kind === "analog" && typeof value === "number" && flags === NO_FLAGS) return value;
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
