// What a driver keeps apart from its devices: its saved states, and what it has made of them in memory.

import { Refusal } from "../../base/errors.ts";
import type { OpenProblems } from "../../base/open_problems.ts";
import { Metrics } from "../points/metrics.ts";
import type { EventPayload, TypedPayload } from "../points/payload.ts";
import type { ClockWatch } from "../publish/clock_watch.ts";
import type { Publisher, PublishOptions } from "../publish/publisher.ts";
import { identityOf } from "../store/identity.ts";
import type { StateEntry } from "../store/message.ts";
import type { CommitTime } from "../store/queue/commit_delay.ts";

/** A message that is no poll, such as a count or an alarm. */
export interface DeviceEvent extends EventPayload, Omit<PublishOptions, "states"> {
  subtopic: string;
  /** By key. They are saved in the same transaction as the message, so all are kept or none. */
  states?: Record<string, unknown>;
}

const NOT_OPEN = "the store cannot be opened, so what it holds is not known. Check the disk.";

/**
 * While the store cannot be opened, a driver has a state that is not known. That starts empty and stays in memory, so
 * it never overwrites what is on the disk. Its devices are opened again with the real one.
 */
export class DriverState {
  readonly #prefix: string;
  readonly #loaded = new Map<string, unknown>();
  readonly #inMemory = new Map<string, string>();

  /** `isLate` says that this process has run with a state that was not known. `isOnTrial` is of the configuration. */
  constructor(
    driverName: string,
    readonly publisher: Publisher,
    readonly problems: OpenProblems,
    readonly isKnown: boolean,
    readonly isLate = false,
    readonly isOnTrial: () => boolean = () => false,
  ) {
    this.#prefix = `${driverName}/`;
  }

  get clock(): Pick<ClockWatch, "span" | "spanOf" | "correct" | "isTrusted"> {
    return this.publisher.clock;
  }

  /** Of the state directory, if it has one. It changes when a box is replaced, even if a backup is restored. */
  get stateId(): string | undefined {
    return this.isKnown ? identityOf(this.publisher.store)?.id : undefined;
  }

  /** Why a state would not reach the disk just now, if it would not. */
  get obstacle(): string | undefined {
    const { store } = this.publisher;
    return !this.isKnown ? NOT_OPEN : store.isWritable ? undefined : `the store ${store.status().reason}`;
  }

  /** What was last saved under this key, by this process or an earlier one. */
  saved(key: string): unknown {
    const json = this.isKnown ? this.publisher.store.latestState(this.#prefix + key) : this.#inMemory.get(key);
    return JSON.parse(json ?? "null") ?? undefined;
  }

  /** All that is saved, by key. */
  allSaved(): Map<string, unknown> {
    return this.isKnown
      ? statesOfDriver(this.publisher.store.statesUnder(this.#prefix), this.#prefix)
      : statesOfDriver(this.#inMemory, "");
  }

  /** Resolves once it is on disk. It must be something that JSON can carry, and null erases it. */
  save(key: string, state: unknown, when?: CommitTime): Promise<void> {
    if (this.isKnown) return this.publisher.store.saveState([this.#prefix + key, JSON.stringify(state)], when);
    this.#inMemory.set(key, JSON.stringify(state));
    return Promise.resolve();
  }

  /** Does the same for someone who is waiting for an answer. It rejects with a Refusal if the disk fails meanwhile. */
  async saveOrRefuse(key: string, state: unknown): Promise<void> {
    const saving = this.save(key, state).then(() => true);
    if (await Promise.race([saving, this.publisher.store.flush()]) || this.obstacle === undefined) return;
    throw new Refusal("outcomeUnknown", `It has been done, but a restart would undo it: ${this.obstacle}`);
  }

  /** As `DeviceContext.shared`, for an object that is made of saved states. It is made again once those are known. */
  loaded<Loaded>(key: string, load: () => Loaded): Loaded {
    return (this.#loaded.get(key) ?? this.#loaded.set(key, load()).get(key)) as Loaded;
  }

  /** Stores a message in the name of a device, which need not be running. Resolves to it once it is safe. */
  async publish(device: string, event: DeviceEvent): Promise<TypedPayload> {
    const payload = { ...event, metrics: Metrics.of(event.metrics) };
    const states = this.entriesOf(event.states, event.commit);
    await this.publisher.publish(device, event.subtopic, payload, { ...event, states });
    return payload;
  }

  /** The states that go with a message, as the store takes them. Throws a Refusal if they must be saved, and cannot. */
  entriesOf(states: DeviceEvent["states"], commit: CommitTime | undefined): StateEntry[] | undefined {
    if (states === undefined) return undefined;
    if (this.isKnown) return Object.entries(states).map(([key, state]) => [this.#prefix + key, JSON.stringify(state)]);
    if (commit === "now") throw new Refusal("unavailable", `The message was not stored: ${NOT_OPEN}`);
    for (const [key, state] of Object.entries(states)) this.save(key, state);
  }
}

/** Those of the store's states whose keys begin with `prefix`, by the rest of their keys. */
export function statesOfDriver(states: ReadonlyMap<string, string>, prefix: string): Map<string, unknown> {
  const own = states.entries().filter(([key, json]) => key.startsWith(prefix) && json !== "null");
  return new Map(own.map(([key, json]) => [key.slice(prefix.length), JSON.parse(json)]));
}

/** The state of each driver, made when it is first asked for. */
export class DriverStates {
  #byDriver = new Map<string, DriverState>();
  #isLate = false;

  constructor(
    readonly publisher: Publisher,
    readonly problems: OpenProblems,
    public isKnown: boolean,
    readonly isOnTrial: () => boolean = () => false,
  ) {}

  of(driverName: string): DriverState {
    if (!this.#byDriver.has(driverName)) {
      const state = new DriverState(
        driverName,
        this.publisher,
        this.problems,
        this.isKnown,
        this.#isLate,
        this.isOnTrial,
      );
      this.#byDriver.set(driverName, state);
    }
    return this.#byDriver.get(driverName)!;
  }

  /** Gives the real states from now on, since the store has opened. */
  becomeKnown(): void {
    [this.#byDriver, this.isKnown, this.#isLate] = [new Map(), true, true];
  }
}
