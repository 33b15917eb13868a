// Where tallies are saved. They go by the counter's address, so that a device's name has no say in who is counted.

import type { DeviceContext } from "../../core/pipeline/devices/driver.ts";
import { NO_COUNTS } from "./protocol/step.ts";
import { fromFormat1, type Tally, type TallyFormat1, withPeopleOf } from "./protocol/tally.ts";

export type BookContext = Pick<DeviceContext, "name" | "state">;
type SavedTally = Tally & { device: string };
/** What is saved under a device's name. */
type LastAddress = { format: 2; host: string };

const ADDRESSES_KEY = "addresses";

/** One device's part of the saved state. What it saves in one tick shares a transaction. */
export class TallyBook {
  readonly #context: BookContext;
  readonly #host: string;
  readonly #running: Set<string>;
  /**
   * The addresses whose saved totals can be counted on from. A counter that turns up at a new address may be one that has
   * left an old one, so the addresses that are not in use at that moment are struck off.
   */
  readonly #followed: Set<string>;

  constructor(context: BookContext, host: string) {
    this.#context = context;
    this.#host = host;
    this.#followed = context.state.loaded(ADDRESSES_KEY, () => new Set<string>());
    this.#running = context.state.loaded("running", () => new Set<string>());
    if (this.#running.size === 0) {
      this.#followed.clear();
      for (const host of this.#read<{ hosts: string[] }>(ADDRESSES_KEY, 1)?.hosts ?? []) this.#followed.add(host);
    }
    this.#running.add(host);
  }

  get isFollowed(): boolean {
    return this.#followed.has(this.#host);
  }

  /** To be called once all the devices of the configuration have been made. */
  load(): Tally | undefined {
    const nameKey = `door/${this.#context.name}`;
    const own = this.#read<SavedTally>(keyOf(this.#host), 2);
    const last = this.#read<LastAddress | TallyFormat1>(nameKey, 2);
    if (last?.format === 2 && last.host === this.#host) return own;
    const left = last?.format === 1 ? fromFormat1(last) : last && this.#takeFrom(last.host);
    if (own === undefined && last?.format === 1 && last.host === this.#host) this.#saveFollowed();
    const tally = own && left ? withPeopleOf(own, left) : own ?? left;
    this.#context.state.save(nameKey, { format: 2, host: this.#host } satisfies LastAddress);
    if (tally !== undefined) this.save(tally);
    return tally;
  }

  /** Notes that the totals which are saved next have been read at this address. */
  follow(): void {
    for (const host of this.#followed) if (!this.#running.has(host)) this.#followed.delete(host);
    this.#saveFollowed();
  }

  save(tally: Tally): Promise<void> {
    return this.#context.state.save(keyOf(this.#host), { ...tally, device: this.#context.name });
  }

  /** For saving it with a message. */
  statesOf(tally: Tally): Record<string, SavedTally> {
    return { [keyOf(this.#host)]: { ...tally, device: this.#context.name } };
  }

  close(): void {
    this.#running.delete(this.#host);
  }

  /** The tally that this device has left at another address, unless another device has taken it over. */
  #takeFrom(host: string): Tally | undefined {
    const tally = this.#read<SavedTally>(keyOf(host), 2);
    if (this.#running.has(host) || tally?.device !== this.#context.name) return undefined;
    this.#context.state.save(keyOf(host), { ...tally, pending: NO_COUNTS, endedMs: undefined });
    return tally;
  }

  #saveFollowed(): void {
    this.#context.state.save(ADDRESSES_KEY, { format: 1, hosts: [...this.#followed.add(this.#host)] });
  }

  #read<Saved>(key: string, newestFormat: number): Saved | undefined {
    return savedInFormat(this.#context, key, newestFormat);
  }
}

export function savedInFormat<Saved>(context: BookContext, key: string, newestFormat: number): Saved | undefined {
  const saved = context.state.saved(key) as (Saved & { format: number }) | undefined;
  if (saved !== undefined && saved.format > newestFormat) throw new Error("its saved counts are from a newer Sluice");
  return saved;
}

function keyOf(host: string): string {
  return `counter/${host}`;
}
