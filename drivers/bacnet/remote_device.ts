// One device as a client sees it: where it is, whether it is the right one, and how much it can be asked at once.

import { lookup } from "node:dns/promises";
import { isIPv4 } from "node:net";
import type { Endpoint } from "../../core/base/endpoint.ts";
import { explainSocketError } from "../../core/base/socket_errors.ts";
import { Batch, planBatches, type SizedQuery } from "./protocol/batches.ts";
import { MAX_APDU_BYTES, type RemoteAddress, type Station } from "./protocol/datagram.ts";
import { Denial, ErrorCode, RejectReason } from "./protocol/denial.ts";
import { ANY_INSTANCE, deviceIdIn, deviceObject, Property } from "./protocol/objects.ts";
import { type PropertyResult, readProperty, type ServiceRequest } from "./protocol/services.ts";
import type { TaggedValue } from "./protocol/tags.ts";
import { Unanswered } from "./protocol/transactions.ts";
import type { BacnetSocket } from "./socket.ts";

export interface DevicePlace {
  deviceId: number;
  /** The device's own, or that of its router. Without it, the device is looked for by broadcast. */
  host?: Endpoint;
  remote?: RemoteAddress;
  timeoutMs: number;
}

/** How a piece of work that takes many requests asks. */
export interface AskOptions {
  retries: number;
  /** Is called before each request. */
  requesting?(): void;
}

/** Gets a query's results, which stand in `results` from `offset` on, one for each of its properties. */
export type TakeResults<Query> = (query: Query, results: readonly PropertyResult[], offset: number) => void;

/** What MS/TP carries, and so all that is sure to pass a router. It is also assumed of a device that does not say. */
const ROUTED_APDU_BYTES = 480;
const MIN_APDU_BYTES = 50;
// A broadcast reaches every device of the site, and crosses every slow trunk.
const MIN_BROADCAST_INTERVAL_MS = 60_000;
// No device has a longer list of objects or of states.
const MAX_ARRAY_ELEMENTS = 65_535;
// Lost datagrams must not pass for a device that ignores ReadPropertyMultiple.
const TRIAL_RETRIES = 2;
const ELEMENT_BYTES = 40;
const STOPPING = "the device is stopping";

export class RemoteDevice {
  readonly counts = { requests: 0, timeouts: 0 };
  /** Is set for as long as the device answers, and is the right one. */
  #isIdentified = false;
  #station: Station | undefined;
  #maxApduBytes = ROUTED_APDU_BYTES;
  /** A device that has ignored ReadPropertyMultiple is tried again after an absence. One that has refused it is not. */
  #readsMultiple: "yes" | "ignored" | "refused" = "yes";
  #nextBroadcastMs = 0;
  readonly #stopping = new AbortController();

  constructor(readonly socket: BacnetSocket, readonly place: DevicePlace) {}

  get isIdentified(): boolean {
    return this.#isIdentified;
  }

  /** Ends its requests, and refuses later ones. */
  stop(): void {
    this.#stopping.abort();
    this.socket.cancel(STOPPING, this);
  }

  /** Finds the device, makes sure that it is the right one, and learns its limits, unless all that is known. */
  async identify(asking: AskOptions): Promise<Unanswered | undefined> {
    if (this.#isIdentified) return undefined;
    const failure = await this.socket.fault() ?? await this.#locate() ?? await this.confirmIdentity(asking);
    if (failure !== undefined) return failure;
    const limit = await this.read(deviceObject(this.place.deviceId), Property.maxApduLength, asking);
    const ownBytes = typeof limit === "number" ? Math.max(limit, MIN_APDU_BYTES) : ROUTED_APDU_BYTES;
    this.#maxApduBytes = Math.min(ownBytes, this.#station!.remote ? ROUTED_APDU_BYTES : MAX_APDU_BYTES);
    if (this.#readsMultiple !== "refused") {
      const trial = await this.ask(new Batch([], this.place.deviceId).request, { ...asking, retries: TRIAL_RETRIES });
      const gone = trial instanceof Unanswered ? await this.confirmIdentity(asking) : undefined;
      if (gone !== undefined) return gone;
      this.#readsMultiple = trial instanceof Unanswered ? "ignored" : deniesService(trial) ? "refused" : "yes";
    }
    this.#isIdentified = true;
  }

  /** Asks whether the device at the address is still the right one. */
  async confirmIdentity(asking: AskOptions): Promise<Unanswered | undefined> {
    const { deviceId } = this.place;
    let answer = await this.read(deviceObject(deviceId), Property.objectIdentifier, asking);
    if (answer instanceof Denial) {
      const denial = answer;
      answer = await this.read(deviceObject(ANY_INSTANCE), Property.objectIdentifier, asking);
      if (deviceIdIn(answer) === undefined) {
        answer = new Unanswered(`it is not device ${deviceId}: ${denial.reason}`, true);
      }
    }
    if (deviceIdIn(answer) === deviceId) return undefined;
    this.#isIdentified = false;
    if (answer instanceof Unanswered) return answer;
    return new Unanswered(`the device there is ${deviceIdIn(answer) ?? "another"}, not ${deviceId}`, true);
  }

  ask<Result>(
    request: ServiceRequest<Result>,
    { retries, requesting }: AskOptions,
  ): Promise<Result | Denial | Unanswered> {
    if (this.#stopping.signal.aborted) return Promise.resolve(new Unanswered(STOPPING, false, "link"));
    const { counts, place: { timeoutMs } } = this;
    requesting?.();
    counts.requests++;
    return this.socket.ask({ station: this.#station!, request, timeoutMs, retries, owner: this, counts });
  }

  read(
    object: number,
    property: number,
    asking: AskOptions,
    arrayIndex?: number,
  ): Promise<PropertyResult | Unanswered> {
    return this.ask(readProperty(object, property, arrayIndex), asking);
  }

  /** The requests for these queries. The device must have been identified. */
  plan<Query extends SizedQuery>(queries: readonly Query[]): Batch<Query>[] {
    return planBatches(queries, this.place.deviceId, this.#maxApduBytes);
  }

  /**
   * Gives `take` the results of every query, unless the device falls silent or turns out to be another. A batch that
   * the device cannot take whole is split, and stays so in `batches`.
   */
  async readAll<Query extends SizedQuery>(
    batches: Batch<Query>[],
    asking: AskOptions,
    take: TakeResults<Query>,
  ): Promise<Unanswered | undefined> {
    for (let at = 0; at < batches.length; at++) {
      const batch = batches[at];
      const outcome = this.#readsMultiple === "yes" && !batch.isReadSingly
        ? await this.#readTogether(batch, asking, take)
        : await this.#readSingly(batch, asking, take);
      if (outcome instanceof Unanswered) return outcome;
      if (outcome === "split") batches.splice(at--, 1, ...batch.split());
    }
  }

  /** Reads an array whole, or else an element at a time. */
  async readArray(object: number, property: number, asking: AskOptions): Promise<TaggedValue[] | Denial | Unanswered> {
    const whole = await this.read(object, property, asking);
    if (!(whole instanceof Denial || whole instanceof Unanswered)) return [whole].flat();
    const length = await this.read(object, property, asking, 0);
    if (typeof length !== "number" || length > MAX_ARRAY_ELEMENTS) return whole;
    const elements: PropertyResult[] = [];
    const queries = Array.from(
      { length },
      (_, at) => ({ object, properties: [property], arrayIndex: at + 1, answerBytes: ELEMENT_BYTES }),
    );
    const failure = await this.readAll(
      this.plan(queries),
      asking,
      (_, results, offset) => elements.push(results[offset]),
    );
    return failure ?? elements.find((element) => element instanceof Denial) ?? elements as TaggedValue[];
  }

  async #readTogether<Query extends SizedQuery>(
    batch: Batch<Query>,
    asking: AskOptions,
    take: TakeResults<Query>,
  ): Promise<Unanswered | "split" | undefined> {
    const results = await this.ask(batch.request, asking);
    if (results instanceof Denial) {
      if (deniesService(results)) this.#readsMultiple = "refused";
      return "split";
    }
    if (results instanceof Unanswered) {
      // Some devices and routers drop a request that is too long for them, and say nothing.
      const isThere = results.wasSent && await this.confirmIdentity({ ...asking, retries: 0 }) === undefined;
      if (!isThere) return results;
      return batch.recordSilence() ? "split" : await this.#readTogether(batch, asking, take);
    }
    batch.recordAnswer();
    // Each batch begins by asking who answers, so that no value of another device is ever taken.
    const failure = deviceIdIn(results[0]) === this.place.deviceId ? undefined : await this.confirmIdentity(asking);
    if (failure !== undefined) return failure;
    let offset = 1;
    for (const query of batch.queries) {
      take(query, results, offset);
      offset += query.properties.length;
    }
  }

  async #readSingly<Query extends SizedQuery>(
    { queries }: Batch<Query>,
    asking: AskOptions,
    take: TakeResults<Query>,
  ): Promise<Unanswered | undefined> {
    const answers: PropertyResult[][] = [];
    for (const { object, properties, arrayIndex } of queries) {
      answers.push([]);
      for (const property of properties) {
        const result = await this.read(object, property, asking, arrayIndex);
        if (result instanceof Unanswered) return await this.confirmIdentity({ ...asking, retries: 0 }) ?? result;
        answers.at(-1)!.push(result);
      }
    }
    const failure = await this.confirmIdentity(asking);
    if (failure === undefined) queries.forEach((query, at) => take(query, answers[at], 0));
    return failure;
  }

  async #locate(): Promise<Unanswered | undefined> {
    const { deviceId, host, remote, timeoutMs } = this.place;
    if (host !== undefined) {
      const endpoint = await resolveHost(host);
      if (endpoint instanceof Unanswered) return endpoint;
      this.#station = { endpoint, remote };
      return undefined;
    }
    if (performance.now() >= this.#nextBroadcastMs) {
      this.#nextBroadcastMs = performance.now() + MIN_BROADCAST_INTERVAL_MS;
      const found = new AbortController();
      const listener = (announced: number, station: Station): void => {
        if (announced !== deviceId) return;
        this.#station = station;
        found.abort();
      };
      await this.socket.whoIs(
        { deviceId, waitMs: timeoutMs },
        listener,
        AbortSignal.any([found.signal, this.#stopping.signal]),
      );
    }
    return this.#station ? undefined : new Unanswered(`no device ${deviceId} answers a broadcast. Give its host`, true);
  }
}

/** An answer is matched by its sender's address, so a name must become that. */
export async function resolveHost({ hostname, port }: Endpoint): Promise<Endpoint | Unanswered> {
  if (isIPv4(hostname)) return { hostname, port };
  return await lookup(hostname, { family: 4 }).then(
    ({ address }) => ({ hostname: address, port }),
    (error) => new Unanswered(`${hostname}: ${explainSocketError(error)}`, false),
  );
}

function deniesService(answer: unknown): boolean {
  if (!(answer instanceof Denial)) return false;
  if (answer.kind === "reject") return answer.code === RejectReason.unrecognizedService;
  return answer.isError(ErrorCode.serviceRequestDenied) || answer.isError(ErrorCode.rejectUnrecognizedService);
}
