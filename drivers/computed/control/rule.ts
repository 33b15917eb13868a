// `writeTo`: keeps a point of another device at a computed point's value.

import { codeOf, messageOf, Refusal } from "../../../core/base/errors.ts";
import { describeDuration } from "../../../core/base/quantities.ts";
import { BROADCAST_SENT, type DeviceContext } from "../../../core/pipeline/devices/driver.ts";
import { quantisationOf } from "../../../core/pipeline/devices/quantisation.ts";
import { Scaling } from "../../../core/pipeline/points/decimal.ts";
import { valueToWrite } from "../../../core/pipeline/points/rules.ts";
import type { PointEntry } from "../schema.ts";
import { Fault, type InputTerm, type Outcome, RELEASED, type Value } from "../term.ts";
import { WritePace } from "./write_pace.ts";

const FAILURES_TO_REPORT = 3;
// The same value is tried again after this, and then twice as late each time. A device may take a moment to show it.
const [FIRST_RETRY_MS, MAX_RETRY_MS] = [2000, 300_000];
// From this pace on, a rule is too slow to be left unmentioned.
const REPORTED_PACE_MS = 60_000;
// A float32 keeps about seven digits of what is written to it.
const FLOAT_SHARE = 2e-7;

interface Attempt {
  value: Value | null;
  atMs: number;
  /** Whether the device has taken it, and has not yet been seen to hold it. */
  isUnconfirmed: boolean;
}

export class WriteRule {
  /** How many writes the target has taken. */
  writes = 0;
  readonly #name: string;
  /** It outlives a reload. */
  readonly #pace: WritePace;
  /** Null releases the target. */
  #wanted: Value | null | undefined;
  #reading: Outcome = new Fault("not read yet", true);
  /** What the target was last read or written to hold. */
  #held: Value | undefined;
  /** The last one, until the target is seen to hold a wanted value. */
  #attempt: Attempt | undefined;
  /** The device that has taken the last write, and whether that was a release. An edit of its entry makes it another. */
  #written: { device: object; isRelease: boolean } | undefined;
  #wasOffline = false;
  #failure = { count: 0, cause: "" };
  #state: "idle" | "writing" | "stopped" = "idle";
  #timer: { handle: ReturnType<typeof setTimeout>; dueMs: number } | undefined;

  constructor(point: string, readonly entry: PointEntry, readonly target: InputTerm, readonly context: DeviceContext) {
    this.#name = `rule ${context.name}.${point}`;
    this.#pace = context.shared(`pace/${target.device}/${target.point}`, () => new WritePace());
  }

  /** Takes the rule's result, and what its target has been read as. */
  update(result: Outcome, reading: Outcome): void {
    this.#wanted = result === RELEASED ? null : result instanceof Fault ? undefined : this.#asTargetHolds(result);
    if (!(reading instanceof Fault)) {
      // A device that is back need not wait for the next retry.
      if (this.#reading instanceof Fault && this.#attempt !== undefined) this.#attempt.atMs = -Infinity;
      this.#held = reading;
    }
    this.#reading = reading;
    this.review();
  }

  /** Works out whether a write is due, and when. */
  review(): void {
    if (this.#state !== "idle") return;
    const [wanted, attempt, device] = [this.#wanted, this.#attempt, this.#device];
    // A point that cannot be read is written again after its device has been away, since that may have been a restart.
    if (this.#isWriteOnly && this.#wasOffline && device?.isOffline === false) this.#held = this.#attempt = undefined;
    this.#wasOffline = device?.isOffline ?? this.#wasOffline;
    if (attempt?.isUnconfirmed && !(this.#reading instanceof Fault) && this.#holds(attempt.value!, 0)) this.#succeed();
    const isAwaited = this.#reading instanceof Fault && this.#reading.isWaiting && !this.#isWriteOnly;
    // A point that has priorities is held against lower ones only once it has been written.
    const isRelease = this.#written?.device === device ? this.#written?.isRelease : undefined;
    const isUnclaimed = isRelease !== false && device?.points.get(this.target.point)?.spec.isReleasable === true;
    const isNeeded = wanted === null
      ? isRelease !== true
      : wanted !== undefined && (isUnclaimed || !this.#holds(wanted, this.entry.deadband ?? 0));
    if (!isNeeded) this.#succeed();
    const mayWrite = isNeeded && !isAwaited && !this.context.isReadOnly && !device?.config.isDisabled;
    const dueMs = mayWrite ? Math.max(this.#pace.nextMs(this.entry.minIntervalMs), this.#retryMs(wanted!)) : undefined;
    this.#schedule(dueMs);
    this.#listTrouble();
  }

  stop(): void {
    this.#state = "stopped";
    this.#schedule(undefined);
    this.context.state.problems.set(this.#name);
  }

  get #device(): ReturnType<DeviceContext["others"]["named"]> {
    return this.context.others.named(this.target.device);
  }

  get #isWriteOnly(): boolean {
    const { driver, settings } = this.#device?.config ?? {};
    return driver?.isWriteOnly?.(settings, this.target.point) ?? false;
  }

  /** A number is rounded to the target's own steps, so that it can be read back as it was written. */
  #asTargetHolds(value: Value): Value {
    const [device, spec] = [this.#device, this.#device?.points.get(this.target.point)?.spec];
    const steps = typeof value === "number" && spec ? quantisationOf(device!.config, spec) : undefined;
    if (steps === undefined) return value;
    const scaling = new Scaling(steps.scale, steps.offset);
    return scaling.apply(scaling.invertToWhole(value as number));
  }

  #holds(value: Value, deadband: number): boolean {
    const held = this.#held;
    if (typeof value !== "number" || typeof held !== "number") return value === held;
    const { decimals = Infinity } = this.#device?.points.get(this.target.point)?.spec ?? {};
    const isFloat = !Number.isInteger(value) || !Number.isInteger(held);
    return Math.abs(value - held) <=
      Math.max(deadband, 0.5001 / 10 ** decimals, isFloat ? FLOAT_SHARE * Math.abs(value) : 0);
  }

  #retryMs(value: Value | null): number {
    if (this.#attempt?.value !== value) return -Infinity;
    return this.#attempt.atMs + Math.min(MAX_RETRY_MS, FIRST_RETRY_MS * 2 ** Math.max(0, this.#failure.count - 1));
  }

  #schedule(dueMs: number | undefined): void {
    if (dueMs === this.#timer?.dueMs) return;
    clearTimeout(this.#timer?.handle);
    this.#timer = dueMs === undefined
      ? undefined
      : { handle: setTimeout(() => this.#write(), Math.max(0, dueMs - performance.now())), dueMs };
  }

  async #write(): Promise<void> {
    const [value, { device, point }] = [this.#wanted as Value | null, this.target];
    if (this.#attempt?.isUnconfirmed) {
      this.#fail(`it takes the write, and then holds another value. Check its range, and whether it rounds`);
    }
    [this.#state, this.#timer] = ["writing", undefined];
    let [isTaken, wasSent] = [true, true];
    try {
      const spec = this.#device?.points.get(point)?.spec;
      if (spec === undefined) throw new Refusal("unavailable", `${device} has no such point just now.`);
      const written = this.#device!;
      // A write that fails may still have taken or released the priority.
      this.#written = undefined;
      await written.writeTogether(new Map([[point, valueToWrite(spec, value)]]), this.#name);
      this.#written = { device: written, isRelease: value === null };
      this.writes++;
    } catch (error) {
      const kind = error instanceof Refusal ? error.kind : undefined;
      // No device confirms a broadcast.
      isTaken = codeOf(error) === BROADCAST_SENT;
      wasSent = kind === "outcomeUnknown" || kind === "deviceRefused";
      if (!isTaken) this.#fail(messageOf(error).replace(/\.$/, ""));
      if (wasSent && this.#reading instanceof Fault) this.#held = undefined;
    }
    const canBeRead = !(this.#reading instanceof Fault);
    if (isTaken && !canBeRead) this.#held = value ?? undefined;
    this.#attempt = { value, atMs: performance.now(), isUnconfirmed: isTaken && canBeRead && value !== null };
    this.#pace.note(performance.now(), wasSent);
    if (this.#state === "writing") this.#state = "idle";
    this.review();
  }

  #fail(cause: string): void {
    this.#failure = { count: this.#failure.count + 1, cause };
  }

  #succeed(): void {
    this.#attempt = undefined;
    this.#failure.count = 0;
  }

  #listTrouble(): void {
    const target = `${this.target.device}.${this.target.point}`;
    const { intervalMs } = this.#pace;
    const isStillWriting = performance.now() < this.#pace.nextMs(undefined) + intervalMs;
    const isSlowed = isStillWriting && this.entry.minIntervalMs === undefined && intervalMs >= REPORTED_PACE_MS;
    const trouble = this.#failure.count >= FAILURES_TO_REPORT
      ? [`it keeps failing to write ${target}: ${this.#failure.cause}. It goes on trying.`]
      : isSlowed
      ? [
        `it has written ${target} so often that it now waits ${describeDuration(intervalMs)} between ` +
        "writes, to spare the device's memory. Calm it with deadband or hysteresis, and check that nothing else " +
        "writes there. If the register is not kept in EEPROM, give it minIntervalMs.",
      ]
      : [];
    this.context.state.problems.set(this.#name, ...trouble);
  }
}
