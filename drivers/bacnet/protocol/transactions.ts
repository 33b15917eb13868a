// A client's confirmed requests to many devices (clause 5.4.4). Datagrams and the time go in, and datagrams, outcomes
// and a deadline come out.
//
// A device has one request in flight at a time. A network behind a router has two, and one more among its devices that
// have fallen silent, so that those do not hold the others up.

import type { Endpoint } from "../../../core/base/endpoint.ts";
import { memoized } from "../../../core/base/memo.ts";
import { type Datagram, encodeDatagram, MAX_DATAGRAM_BYTES, type Station, stationKey } from "./datagram.ts";
import { AbortReason, Denial } from "./denial.ts";
import { SEGMENTED_BIT, SegmentedAnswer } from "./segments.ts";
import { errorIn, PduType, type ServiceRequest } from "./services.ts";
import { readTags } from "./tags.ts";

/** Why a request has had no answer from its device. */
export class Unanswered {
  constructor(readonly reason: string, readonly wasSent: boolean, readonly scope: "device" | "link" = "device") {}
}

export interface ConfirmedCall<Result = unknown> {
  station: Station;
  request: ServiceRequest<Result>;
  timeoutMs: number;
  retries: number;
  /** Whose it is, for `cancel`. */
  owner: object;
  /** Is counted up for each attempt that gets no answer. */
  counts: { timeouts: number };
}

/** How many more requests may be in flight. */
interface Room {
  free: number;
}

/** What is kept about one address. */
interface Peer {
  nextInvokeId: number;
  isSilent: boolean;
  inFlight?: Pending;
  /** That of its network, if it is behind a router. */
  network?: { live: Room; silent: Room };
}

interface Pending {
  call: ConfirmedCall;
  done(outcome: unknown): void;
  peer: Peer;
  /** While it waits for its turn, when it is given up. */
  deadlineMs: number;
  attempts: number;
  /** These are set once it is in flight. */
  invokeId: number;
  room: Room | undefined;
  segments: SegmentedAnswer | undefined;
}

/** A request that has waited this long for its turn is not sent any more. */
export const MAX_QUEUED_MS = 30_000;
const [LIVE_PER_NETWORK, SILENT_PER_NETWORK] = [2, 1];
/** Segments are accepted, up to 64 of them and of up to 1476 bytes (clause 20.1.2). */
const [ACCEPTS_SEGMENTS, MAX_SEGMENTS_AND_APDU] = [0x02, 0x65];
const NEGATIVE_BIT = 0x02;
const [REJECT_MESSAGE_TO_NETWORK, NO_WAY_THERE] = [3, 1];
/** By the reason that a router gives (clause 6.4.4). One that is busy is waited for like a slow device. */
const ROUTER_REFUSALS: Record<number, string> = {
  [NO_WAY_THERE]: "it knows no way there",
  4: "the request is too long",
  6: "the address is not of that network's kind",
};
// Four times as many as a gateway has devices. Scans of many addresses must not leave their traces for ever.
const MAX_PEERS = 4096;
const MORE_SEGMENTS = Symbol("more segments");

const keyOf = memoized(({ endpoint, remote }: Station) => stationKey(endpoint, remote));

export class Transactions {
  /** Answers that fitted no request: late ones, and those for another object or property. */
  strayAnswers = 0;
  /** When `handleTime` is next due. It may be early, since an answer does not move it. */
  deadlineMs = Infinity;
  #queued: Pending[] = [];
  readonly #peers = new Map<string, Peer>();
  readonly #networks = new Map<string, Peer["network"]>();
  readonly #sendBuffer = new Uint8Array(MAX_DATAGRAM_BYTES);

  /** What `send` gets is valid only during the call. */
  constructor(readonly send: (datagram: Uint8Array<ArrayBuffer>, peer: Endpoint) => void) {}

  submit<Result>(
    call: ConfirmedCall<Result>,
    done: (outcome: Result | Denial | Unanswered) => void,
    nowMs: number,
  ): void {
    const [peer, deadlineMs] = [this.#peerAt(call.station), nowMs + MAX_QUEUED_MS];
    const pending = { call, done, peer, deadlineMs, attempts: 0, invokeId: 0, room: undefined, segments: undefined };
    if (!this.#startIfFree(pending, nowMs)) this.#queued.push(pending);
  }

  /** Ends the calls of one owner, or all. */
  cancel(reason: string, nowMs: number, owner?: object): void {
    const isEnded = ({ call }: Pending): boolean => owner === undefined || call.owner === owner;
    this.#dropQueued(isEnded, new Unanswered(reason, false, "link"));
    for (const pending of this.#inFlight.filter(isEnded)) {
      this.#finish(pending, new Unanswered(reason, true, "link"), nowMs);
    }
    this.#findDeadline();
  }

  handleTime(nowMs: number): void {
    const isDue = ({ deadlineMs }: Pending): boolean => deadlineMs <= nowMs;
    this.#dropQueued(isDue, new Unanswered("its network is too busy", false));
    for (const pending of this.#inFlight.filter(isDue)) {
      pending.call.counts.timeouts++;
      if (pending.attempts <= pending.call.retries) this.#transmit(pending, nowMs);
      else this.#finishSilent(pending, "the device does not answer", nowMs);
    }
    this.#findDeadline();
  }

  handleDatagram({ source, isNetworkMessage, payload }: Datagram, sender: Endpoint, nowMs: number): void {
    if (isNetworkMessage) return this.#handleNetworkMessage(payload, sender, nowMs);
    if (payload[0] >> 4 <= PduType.unconfirmedRequest) return;
    const pending = this.#peers.get(stationKey(sender, source))?.inFlight;
    const isAwaited = pending?.invokeId === payload[1] && payload.length >= 3;
    const outcome = isAwaited ? this.#outcomeOf(pending, payload, nowMs) : undefined;
    if (outcome === undefined) this.strayAnswers++;
    else if (outcome !== MORE_SEGMENTS) {
      pending!.peer.isSilent = false;
      this.#finish(pending!, outcome, nowMs);
    }
  }

  get #inFlight(): Pending[] {
    return [...this.#peers.values()].flatMap(({ inFlight }) => inFlight ?? []);
  }

  #findDeadline(): void {
    this.deadlineMs = Math.min(
      this.#queued[0]?.deadlineMs ?? Infinity,
      ...this.#inFlight.map(({ deadlineMs }) => deadlineMs),
    );
  }

  /** Gives nothing for an APDU that is no answer to the request. */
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
      this.#sendTo(call.station, [PduType.abort << 4, invokeId, AbortReason.bufferOverflow]);
      return new Denial("abort", AbortReason.bufferOverflow);
    }
    const { acknowledgement, isProgress, whole } = segments.take(apdu);
    if (isProgress) pending.deadlineMs = nowMs + call.timeoutMs;
    if (acknowledgement !== undefined) {
      const { isNegative, sequence, window } = acknowledgement;
      this.#sendTo(call.station, [
        PduType.segmentAck << 4 | (isNegative ? NEGATIVE_BIT : 0),
        invokeId,
        sequence,
        window,
      ]);
    }
    return whole === undefined ? MORE_SEGMENTS : call.request.decode(whole);
  }

  #handleNetworkMessage([type, reason, high, low]: Uint8Array, router: Endpoint, nowMs: number): void {
    if (type !== REJECT_MESSAGE_TO_NETWORK || !(reason in ROUTER_REFUSALS)) return;
    const network = high << 8 | low;
    const own = this.#networks.get(stationKey(router, { network, mac: "" }));
    const refused = this.#inFlight.filter(({ peer }) => own !== undefined && peer.network === own);
    // A router does not say which request it means. Unless that is plain, the request will time out.
    if (refused.length > 1 && reason !== NO_WAY_THERE) return;
    for (const pending of refused) {
      this.#finishSilent(pending, `the router refuses network ${network}: ${ROUTER_REFUSALS[reason]}`, nowMs);
    }
  }

  #startIfFree(pending: Pending, nowMs: number): boolean {
    const { peer } = pending;
    const room = peer.isSilent ? peer.network?.silent : peer.network?.live;
    if (peer.inFlight !== undefined || room?.free === 0) return false;
    if (room !== undefined) room.free--;
    peer.inFlight = pending;
    pending.room = room;
    pending.invokeId = peer.nextInvokeId++ & 0xff;
    this.#transmit(pending, nowMs);
    return true;
  }

  #transmit(pending: Pending, nowMs: number): void {
    const { station, request: { service, parameters }, timeoutMs } = pending.call;
    pending.attempts++;
    pending.deadlineMs = nowMs + timeoutMs;
    pending.segments = undefined;
    this.deadlineMs = Math.min(this.deadlineMs, pending.deadlineMs);
    this.#sendTo(station, [ACCEPTS_SEGMENTS, MAX_SEGMENTS_AND_APDU, pending.invokeId, service], parameters);
  }

  #sendTo({ endpoint, remote }: Station, header: readonly number[], parameters?: Uint8Array): void {
    this.send(encodeDatagram(header, { destination: remote, parameters, into: this.#sendBuffer }), endpoint);
  }

  #finishSilent(pending: Pending, reason: string, nowMs: number): void {
    pending.peer.isSilent = true;
    this.#finish(pending, new Unanswered(reason, true), nowMs);
  }

  #finish(pending: Pending, outcome: unknown, nowMs: number): void {
    const { peer, room, done } = pending;
    peer.inFlight = undefined;
    if (room !== undefined) room.free++;
    if (this.#queued.length > 0) this.#queued = this.#queued.filter((next) => !this.#startIfFree(next, nowMs));
    done(outcome);
  }

  #dropQueued(isDropped: (pending: Pending) => boolean, outcome: Unanswered): void {
    const dropped = this.#queued.filter(isDropped);
    this.#queued = this.#queued.filter((pending) => !isDropped(pending));
    for (const { done } of dropped) done(outcome);
  }

  #peerAt(station: Station): Peer {
    const known = this.#peers.get(keyOf(station));
    if (known !== undefined) return known;
    if (this.#peers.size >= MAX_PEERS) {
      const waiting = new Set(this.#queued.map(({ peer }) => peer));
      for (const [key, peer] of this.#peers) if (!peer.inFlight && !waiting.has(peer)) this.#peers.delete(key);
    }
    const networkKey = station.remote && stationKey(station.endpoint, { ...station.remote, mac: "" });
    if (networkKey !== undefined && !this.#networks.has(networkKey)) {
      this.#networks.set(networkKey, { live: { free: LIVE_PER_NETWORK }, silent: { free: SILENT_PER_NETWORK } });
    }
    const peer = {
      nextInvokeId: 0,
      isSilent: false,
      inFlight: undefined,
      network: this.#networks.get(networkKey ?? ""),
    };
    this.#peers.set(keyOf(station), peer);
    return peer;
  }
}
