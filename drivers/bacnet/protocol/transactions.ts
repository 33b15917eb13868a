// A client's confirmed requests to many devices (clause 5.4.4). Datagrams and the time go in, and datagrams, outcomes
// and a deadline come out.
//
// A device has one request in flight at a time. A network behind a router has two, and one more among its devices that
// have fallen silent, so that those do not hold the others up.

import type { Endpoint } from "../../../core/base/endpoint.ts";
import { type Datagram, encodeDatagram, MAX_DATAGRAM_BYTES, type Station, stationKey } from "./datagram.ts";
import { AbortReason, Denial } from "./denial.ts";
import { SEGMENTED_BIT, SegmentedAnswer } from "./segments.ts";
import { errorIn, PduType, type ServiceRequest } from "./services.ts";
import { readTags } from "./tags.ts";

/** Why a request has had no answer from its device. */
export class Unanswered {
  constructor(readonly reason: string, readonly wasSent: boolean, readonly scope: "device" | "link" = "device") {}
}

export interface Call<Result = unknown> {
  station: Station;
  request: ServiceRequest<Result>;
  timeoutMs: number;
  retries: number;
  /** Whose it is, for `cancel`. */
  owner: object;
  /** Is counted up for each attempt that gets no answer. */
  counts: { timeouts: number };
}

interface Pending {
  call: Call;
  done(outcome: unknown): void;
  key: string;
  /** While it waits for its turn, when it is given up. */
  deadlineMs: number;
  /** These are set once it is in flight. */
  lane?: string;
  invokeId?: number;
  attempts: number;
  segments?: SegmentedAnswer;
}

/** A request that has waited this long for its turn is not sent any more. */
export const MAX_QUEUED_MS = 30_000;
const [LIVE_PER_NETWORK, SILENT_PER_NETWORK] = [2, 1];
/** Segments are accepted, up to 64 of them and of up to 1476 bytes (clause 20.1.2). */
const [ACCEPTS_SEGMENTS, MAX_SEGMENTS_AND_APDU] = [0x02, 0x65];
const NEGATIVE_BIT = 0x02;
const REJECT_MESSAGE_TO_NETWORK = 3;
/** By the reason that a router gives (clause 6.4.4). One that is busy is waited for like a slow device. */
const ROUTER_REFUSALS: Record<number, string> = {
  1: "it knows no way there",
  4: "the request is too long",
  6: "the address is not of that network's kind",
};
// Far more than a gateway has devices. A scan of many addresses must not leave its traces for ever.
const MAX_STATIONS = 4096;

export class Transactions {
  /** Answers that fitted no request: late ones, and those for another object or property. */
  strayAnswers = 0;
  #queued: Pending[] = [];
  readonly #inFlight = new Map<string, Pending>();
  readonly #inFlightByLane = new Map<string, number>();
  readonly #stations = new Map<string, { nextInvokeId: number; isSilent: boolean }>();

  readonly #sendBuffer = new Uint8Array(MAX_DATAGRAM_BYTES);

  /** What `send` gets is valid only during the call. */
  constructor(readonly send: (datagram: Uint8Array<ArrayBuffer>, peer: Endpoint) => void) {}

  /** When `handleTime` is next due. */
  get deadlineMs(): number {
    let earliestMs = this.#queued[0]?.deadlineMs ?? Infinity;
    for (const { deadlineMs } of this.#inFlight.values()) earliestMs = Math.min(earliestMs, deadlineMs);
    return earliestMs;
  }

  submit<Result>(call: Call<Result>, done: (outcome: Result | Denial | Unanswered) => void, nowMs: number): void {
    const key = stationKey(call.station.endpoint, call.station.remote);
    const pending = { call, done, key, deadlineMs: nowMs + MAX_QUEUED_MS, attempts: 0 };
    if (!this.#startIfFree(pending, nowMs)) this.#queued.push(pending);
  }

  /** Ends the calls of one owner, or all. */
  cancel(reason: string, nowMs: number, owner?: object): void {
    const isEnded = ({ call }: Pending): boolean => owner === undefined || call.owner === owner;
    this.#dropQueued(isEnded, new Unanswered(reason, false, "link"));
    for (const pending of [...this.#inFlight.values()].filter(isEnded)) {
      this.#finish(pending, new Unanswered(reason, true, "link"), nowMs);
    }
  }

  handleTime(nowMs: number): void {
    this.#dropQueued(({ deadlineMs }) => deadlineMs <= nowMs, new Unanswered("its network is too busy", false));
    for (const pending of [...this.#inFlight.values()].filter(({ deadlineMs }) => deadlineMs <= nowMs)) {
      pending.call.counts.timeouts++;
      if (pending.attempts <= pending.call.retries) this.#transmit(pending, nowMs);
      else this.#finishSilent(pending, "the device does not answer", nowMs);
    }
  }

  handleDatagram({ source, isNetworkMessage, payload }: Datagram, sender: Endpoint, nowMs: number): void {
    if (isNetworkMessage) return this.#handleNetworkMessage(payload, sender, nowMs);
    if (payload[0] >> 4 <= PduType.unconfirmedRequest) return;
    const pending = this.#inFlight.get(stationKey(sender, source));
    const isAwaited = pending !== undefined && pending.invokeId === payload[1] && payload.length >= 3;
    const outcome = isAwaited ? this.#outcomeOf(pending, payload, nowMs) : undefined;
    if (outcome === undefined) this.strayAnswers++;
    else if (outcome !== pending!.segments) {
      this.#stationOf(pending!.key).isSilent = false;
      this.#finish(pending!, outcome, nowMs);
    }
  }

  /** Gives nothing for an APDU that is no answer to the request, and its `segments` while more of those are to come. */
  #outcomeOf(pending: Pending, apdu: Uint8Array, nowMs: number): unknown {
    const { service, decode } = pending.call.request;
    const type = apdu[0] >> 4;
    if (type === PduType.reject) return new Denial("reject", apdu[2]);
    if (type === PduType.abort) return new Denial("abort", apdu[2]);
    const isSegment = type === PduType.complexAck && (apdu[0] & SEGMENTED_BIT) !== 0;
    if (apdu[isSegment ? 4 : 2] !== service) return undefined;
    if (isSegment) return this.#takeSegment(pending, apdu, nowMs);
    if (type === PduType.error) return readTags(apdu.subarray(3), errorIn);
    return type === PduType.simpleAck || type === PduType.complexAck ? decode(apdu.subarray(3)) : undefined;
  }

  #takeSegment(pending: Pending, apdu: Uint8Array, nowMs: number): unknown {
    const { call, invokeId } = pending;
    const segments = pending.segments ??= new SegmentedAnswer();
    if (segments.isFull) {
      this.#sendTo(call.station, [PduType.abort << 4, invokeId!, AbortReason.bufferOverflow]);
      return new Denial("abort", AbortReason.bufferOverflow);
    }
    const { acknowledgement, isProgress, whole } = segments.take(apdu);
    if (isProgress) pending.deadlineMs = nowMs + call.timeoutMs;
    if (acknowledgement !== undefined) {
      const { isNegative, sequence, window } = acknowledgement;
      this.#sendTo(call.station, [
        PduType.segmentAck << 4 | (isNegative ? NEGATIVE_BIT : 0),
        invokeId!,
        sequence,
        window,
      ]);
    }
    return whole === undefined ? segments : call.request.decode(whole);
  }

  #handleNetworkMessage([type, reason, high, low]: Uint8Array, router: Endpoint, nowMs: number): void {
    if (type !== REJECT_MESSAGE_TO_NETWORK || !(reason in ROUTER_REFUSALS)) return;
    const network = high << 8 | low;
    const keyStart = stationKey(router, { network, mac: "" });
    const refused = [...this.#inFlight.values()].filter(({ key }) => key.startsWith(keyStart));
    // A router does not say which request it means. Unless that is plain, the request will time out.
    if (refused.length > 1 && reason !== 1) return;
    for (const pending of refused) {
      this.#finishSilent(pending, `the router refuses network ${network}: ${ROUTER_REFUSALS[reason]}`, nowMs);
    }
  }

  #startIfFree(pending: Pending, nowMs: number): boolean {
    if (this.#inFlight.has(pending.key)) return false;
    const { endpoint, remote } = pending.call.station;
    const station = this.#stationOf(pending.key);
    if (remote !== undefined) {
      const lane = stationKey(endpoint, { network: remote.network, mac: station.isSilent ? "silent" : "live" });
      const count = this.#inFlightByLane.get(lane) ?? 0;
      if (count >= (station.isSilent ? SILENT_PER_NETWORK : LIVE_PER_NETWORK)) return false;
      this.#inFlightByLane.set(pending.lane = lane, count + 1);
    }
    pending.invokeId = station.nextInvokeId++ & 0xff;
    this.#inFlight.set(pending.key, pending);
    this.#transmit(pending, nowMs);
    return true;
  }

  #transmit(pending: Pending, nowMs: number): void {
    const { station, request: { service, parameters }, timeoutMs } = pending.call;
    pending.attempts++;
    pending.deadlineMs = nowMs + timeoutMs;
    pending.segments = undefined;
    this.#sendTo(station, [ACCEPTS_SEGMENTS, MAX_SEGMENTS_AND_APDU, pending.invokeId!, service], parameters);
  }

  #sendTo({ endpoint, remote }: Station, header: readonly number[], parameters?: Uint8Array): void {
    this.send(encodeDatagram(header, { destination: remote, parameters, into: this.#sendBuffer }), endpoint);
  }

  #finishSilent(pending: Pending, reason: string, nowMs: number): void {
    this.#stationOf(pending.key).isSilent = true;
    this.#finish(pending, new Unanswered(reason, true), nowMs);
  }

  #finish(pending: Pending, outcome: unknown, nowMs: number): void {
    const { key, lane, done } = pending;
    this.#inFlight.delete(key);
    if (lane !== undefined) this.#inFlightByLane.set(lane, this.#inFlightByLane.get(lane)! - 1);
    if (this.#queued.length > 0) this.#queued = this.#queued.filter((next) => !this.#startIfFree(next, nowMs));
    done(outcome);
  }

  #dropQueued(isDropped: (pending: Pending) => boolean, outcome: Unanswered): void {
    const dropped = this.#queued.filter(isDropped);
    this.#queued = this.#queued.filter((pending) => !isDropped(pending));
    for (const { done } of dropped) done(outcome);
  }

  #stationOf(key: string): { nextInvokeId: number; isSilent: boolean } {
    const stations = this.#stations;
    if (!stations.has(key)) {
      if (stations.size >= MAX_STATIONS) stations.delete(stations.keys().next().value!);
      stations.set(key, { nextInvokeId: 0, isSilent: false });
    }
    return stations.get(key)!;
  }
}
