import { Refusal, withCode } from "../../../base/errors.ts";
import type { PointValue } from "../../points/value_types.ts";
import { BROADCAST_SENT } from "../driver.ts";
import type { Channel, Client, Failure } from "./client.ts";

/** The error for a write that has failed. Its kind says whether the write may have taken effect. */
export function writeRefusal({ scope, reason, wasSent, isBroadcast }: Failure): Refusal {
  if (!wasSent) return new Refusal("unavailable", `Nothing was written: ${reason}`);
  if (isBroadcast) return withCode(new Refusal("outcomeUnknown", `The broadcast was ${reason}.`), BROADCAST_SENT);
  if (scope === "point") return new Refusal("deviceRefused", `The device refused the write: ${reason}`);
  return new Refusal("outcomeUnknown", `The write was sent but not confirmed, so read the point: ${reason}`);
}

/**
 * The kit's only way to write to a device: for users, and for start values. In the read-only mode it writes nothing.
 */
export class Writer<C extends Channel> {
  /** Why a start value was not written, if one has failed. */
  startFault: string | undefined;
  readonly #withStartValue: readonly C[];
  /** The channels whose start value the device has not been sent since it last began to answer. */
  readonly #unstarted = new Set<C>();

  constructor(readonly client: Client<C>, channels: readonly C[], readonly isReadOnly: boolean) {
    this.#withStartValue = isReadOnly ? [] : channels.filter(({ startValue }) => startValue !== undefined);
    this.scheduleStartValues();
  }

  get hasStartValuesDue(): boolean {
    return this.#unstarted.size > 0;
  }

  /** Resolves once the device has confirmed, or rejects with a Refusal. */
  async write(values: ReadonlyMap<C, PointValue>): Promise<void> {
    if (this.isReadOnly) throw new Refusal("readOnly", "Nothing was written: the device is only being tried out.");
    if (this.client.write === undefined) throw new Refusal("readOnly", "This device's points cannot be written.");
    const failure = await this.client.write(values);
    if (failure !== undefined) throw writeRefusal(failure);
  }

  /** Makes every start value due again, since a device that has fallen silent may be restarting and forget them. */
  scheduleStartValues(): void {
    this.startFault = undefined;
    for (const channel of this.#withStartValue) this.#unstarted.add(channel);
  }

  /** Writes the start values that are due, and returns their channels. One stays due only if its write never left. */
  async writeStartValues(): Promise<C[]> {
    const written: C[] = [];
    for (const channel of this.#unstarted) {
      this.#unstarted.delete(channel);
      const failure = await this.client.write!(new Map([[channel, channel.startValue!]])).catch(asFailure);
      if (failure?.wasSent === false) {
        this.#unstarted.add(channel);
        break;
      }
      written.push(channel);
      if (failure && !failure.isBroadcast) {
        this.startFault = `${channel.name}: its startValue failed: ${failure.reason}`;
      }
    }
    return written;
  }
}

/** A start value that does not fit its point has failed as finally as if the device had refused it. */
function asFailure(error: unknown): Failure {
  if (error instanceof Refusal) return { scope: "point", reason: error.message, wasSent: true };
  throw error;
}
