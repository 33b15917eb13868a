import type { Buffer } from "node:buffer";
import type { Duplex } from "node:stream";
import { setImmediate } from "node:timers";
import { attempt } from "../../../base/attempt.ts";
import { messageOf } from "../../../base/errors.ts";
import { waitAtMost } from "../../../base/timing.ts";
import type { Publication } from "../../publish/shaper.ts";
import type { Qos } from "../../store/message.ts";
import { LAST_STORED_PACKET_ID } from "../settings.ts";
import type { ConnectionEvents, ConnectOptions, Stage } from "./connection_types.ts";
import { connectPacket, disconnectPacket, subscribePacket, unsubscribePacket } from "./control_packets.ts";
import { MAX_INBOUND_BYTES, PacketReader } from "./inbound_packets.ts";
import { PacketSplitter } from "./packet_splitter.ts";
import { PacketType, PacketWriter } from "./packet_writer.ts";
import { Pings } from "./pings.ts";
import { describeReason, FIRST_FAILURE_CODE } from "./reasons.ts";
import { type Dial, explainTransportError } from "./transport.ts";

const UNACCEPTABLE_VERSION = 1;
const CLOSE_GRACE_MS = 1000;
// A long keep-alive saves pings on an idle link. One that has been asked something gets no longer than by default.
const MAX_OVERDUE_MS = 45_000;
const QUEUEING_MARGIN_MS = 200;
const MAX_UNSENT_BYTES = 256 * 1024;
const PINGREQ = Uint8Array.of(PacketType.pingreq << 4, 0);

export type Answered = (reasonCode: number, brokerText?: string) => void;

/** One MQTT connection, from CONNECT to its end. It queues and retries nothing. */
export class Connection {
  /** What the broker allows. */
  readonly limits = { inFlight: 65_535, packetBytes: Infinity, qos: 2 as Qos, retain: true };
  readonly #events: ConnectionEvents;
  readonly version: 4 | 5;
  readonly #stream: Duplex;
  readonly #writer: PacketWriter;
  readonly #pings = new Pings();
  /** The callbacks of SUBSCRIBE and UNSUBSCRIBE, by packet id. Each gets no code if the connection ends first. */
  readonly #requests = new Map<number, (reasonCode?: number) => void>();
  /** The callbacks of `publishOnce`, by packet id. Each gets the reason code of its PUBACK. */
  readonly #ownPublications = new Map<number, Answered | undefined>();
  /** Stored messages that count against the broker's Receive Maximum. */
  #storedInFlight = 0;
  readonly #unreleasedInbound: Set<number>;
  #state: Stage | "ended" = "dialling";
  #keepAliveMs: number;
  #lastOwnPacketId = LAST_STORED_PACKET_ID;
  #receivedMs = 0;
  #sentMs = 0;
  /** How long the answer to CONNECT has taken, which had the link to itself. */
  #connackMs = 0;
  #isFlushDue = false;
  /** Whether the broker replies to any of the packets that are still to be flushed. */
  #isAnswerDue = false;
  #timer: ReturnType<typeof setTimeout>;

  /**
   * `unreleasedInbound` holds the ids of inbound QoS 2 messages that await PUBREL. The set lasts as the session does.
   */
  constructor(dial: Dial, options: ConnectOptions, unreleasedInbound: Set<number>, events: ConnectionEvents) {
    this.#events = events;
    this.version = options.version;
    this.#keepAliveMs = options.keepAliveSeconds * 1000;
    this.#unreleasedInbound = unreleasedInbound;
    this.limits.packetBytes = options.maxPacketBytes ?? Infinity;
    this.limits.qos = options.maxQos ?? 2;
    this.#writer = new PacketWriter(options.version === 5);
    const splitter = new PacketSplitter(MAX_INBOUND_BYTES, (...packet) => this.#receive(...packet));
    let hasReached = false;
    this.#stream = dial(() => {
      if (this.#state === "ended") return;
      this.#state = "opened";
      if (!hasReached) events.reached?.();
      // CONNECT is sent only now, so that a password never goes to a server that has not been verified.
      this.#send(connectPacket(options));
    }, () => {
      hasReached = true;
      events.reached?.();
    });
    this.#timer = setTimeout(() => this.fail(`no answer within ${options.timeoutMs} ms`), options.timeoutMs);
    const lose = (reason: string, isClosure: boolean): void =>
      this.fail(reason, isClosure && this.#state !== "dialling");
    this.#stream
      .on("data", (chunk: Buffer) => {
        this.#receivedMs = performance.now();
        events.read?.(chunk.length);
        try {
          splitter.push(chunk);
        } catch (error) {
          this.fail(`the other end does not speak MQTT: ${messageOf(error)}`);
        }
        if (this.#state === "accepted") events.writable();
      })
      .on("drain", () => this.#state === "accepted" && events.writable())
      .on("error", (error: Error & { code?: string }) => {
        lose(explainTransportError(error), error.code === "ECONNRESET" || error.code === "EPIPE");
      })
      .on("end", () => lose("the broker closed the connection", true))
      .on("close", () => lose("the broker closed the connection", true));
  }

  get isCongested(): boolean {
    return this.#writer.length + this.#stream.writableLength > MAX_UNSENT_BYTES || this.#pings.isBacklogged;
  }

  /** Whether the latest ping has had to wait behind other bytes on the link. */
  get isQueueing(): boolean {
    return this.#pings.latestAnswerMs > 2 * this.#connackMs + QUEUEING_MARGIN_MS;
  }

  /** How many messages of QoS 0 have been written, and are queueing on the link. */
  get queuedMessages(): number {
    return this.#pings.queuedPackets(performance.now());
  }

  /** The size of the packets that have not yet gone to the socket. */
  get unflushedBytes(): number {
    return this.#writer.length;
  }

  /** For how long nothing has come in answer to a ping, beyond the time that the bytes ahead of it may need. */
  get overdueMs(): number {
    return performance.now() - Math.max(this.#pings.askedMs, this.#receivedMs) - this.#pings.allowanceMs;
  }

  /** How many stored messages the broker will take unconfirmed. */
  get inFlightLimit(): number {
    return this.limits.inFlight - this.#ownPublications.size;
  }

  /**
   * Returns false, having sent nothing, if the packet is over the limit. QoS and retain are lowered to what the broker
   * supports.
   */
  publish(publication: Publication, packetId: number, isRepeat = false): boolean {
    const { qos, retain, packetBytes } = this.limits;
    const allowed = publication.qos <= qos && (retain || !publication.retain)
      ? publication
      : { ...publication, qos: Math.min(publication.qos, qos) as Qos, retain: retain && publication.retain };
    this.#flushSoon();
    const startBytes = this.#writer.length;
    if (!this.#writer.publish(allowed, packetId, isRepeat, packetBytes)) return false;
    if (allowed.qos > 0 && packetId <= LAST_STORED_PACKET_ID) this.#storedInFlight++;
    this.#isAnswerDue ||= allowed.qos > 0;
    if (this.#pings.wrote(this.#writer.length - startBytes, allowed.qos > 0)) this.ping();
    return true;
  }

  /**
   * Publishes a message that belongs to this connection, and so is neither stored nor sent again. It cannot wait for
   * room in the broker's window, and goes at QoS 0 if there is none.
   */
  publishOnce(publication: Publication & { qos: 0 | 1 }, answered?: Answered): boolean {
    if (Math.min(publication.qos, this.limits.qos) === 0 || this.#storedInFlight >= this.inFlightLimit) {
      return this.publish({ ...publication, qos: 0 }, 0);
    }
    const packetId = this.#nextOwnPacketId();
    const isSent = this.publish(publication, packetId);
    if (isSent) this.#ownPublications.set(packetId, answered);
    return isSent;
  }

  release(packetId: number): void {
    this.#acknowledge(PacketType.pubrel, packetId);
  }

  /** `answered` gets the granted QoS, a failure code, or nothing if the connection ends first. */
  subscribe(filter: string, qos: Qos, answered: (reasonCode?: number) => void): void {
    const packetId = this.#nextOwnPacketId();
    this.#requests.set(packetId, answered);
    this.#send(subscribePacket(this.version, packetId, filter, qos));
  }

  unsubscribe(filter: string, answered: () => void): void {
    const packetId = this.#nextOwnPacketId();
    this.#requests.set(packetId, answered);
    this.#send(unsubscribePacket(this.version, packetId, filter));
  }

  /** Keeps `queuedMessages` up to date. */
  probeQueue(): void {
    if (this.#pings.isProbeDue(performance.now())) this.ping();
  }

  /** Sends PINGREQ. Its answer shows that the broker has read everything sent before. */
  ping(answered?: () => void): void {
    this.#pings.sent(performance.now(), answered);
    this.#send(PINGREQ);
  }

  /**
   * Ends the connection in good order, so that the broker does not publish the will unless `reasonCode` asks for it.
   */
  async close(reasonCode = 0): Promise<void> {
    if (this.#state === "ended") return;
    const wasAccepted = this.#state === "accepted";
    if (wasAccepted) this.#send(disconnectPacket(this.version, reasonCode));
    this.#flush();
    this.#end();
    if (wasAccepted) {
      // Closing with unread input would reset the connection, and could cost the broker our last packets.
      await waitAtMost(CLOSE_GRACE_MS, new Promise((resolve) => this.#stream.once("close", resolve).end()));
    }
    this.#stream.destroy();
  }

  fail(reason: string, isByBroker = false, code?: number): void {
    const stage = this.#state;
    if (stage === "ended") return;
    this.#end();
    this.#stream.destroy();
    this.#events.lost({ reason, isByBroker, code, stage });
  }

  #end(): void {
    this.#state = "ended";
    clearTimeout(this.#timer);
    for (const answered of this.#requests.values()) answered();
  }

  #receive(bytes: Buffer, start: number, body: number, end: number, isCutShort: boolean): void {
    if (this.#state === "ended") return;
    const type = bytes[start] >> 4;
    if ((type === PacketType.connack) !== (this.#state === "opened")) throw new Error(`unexpected packet type ${type}`);
    if (isCutShort) return this.#discard(bytes[start], bytes.subarray(body, end));
    if (type === PacketType.pingresp) return this.#pings.answer(this.#receivedMs);
    // The CONNACK of MQTT 3.1.1 has no room for properties.
    if (type === PacketType.connack && this.version === 5 && end - body === 2) {
      return this.fail("the broker does not speak MQTT 5. Remove mqtt.version.", true, UNACCEPTABLE_VERSION);
    }
    if (type < PacketType.puback || type > PacketType.pubcomp) {
      return this.#handle(bytes[start], new PacketReader(bytes.subarray(body, end), this.version));
    }
    if (end - body < 2) throw new Error("an acknowledgement has no packet id");
    const packetId = bytes[body] << 8 | bytes[body + 1];
    if (type === PacketType.pubrel) {
      this.#unreleasedInbound.delete(packetId);
      return this.#acknowledge(PacketType.pubcomp, packetId);
    }
    const reasonCode = end - body > 2 ? bytes[body + 2] : 0;
    if (reasonCode < FIRST_FAILURE_CODE) return this.#answer(type, packetId, reasonCode);
    const properties = attempt(() => new PacketReader(bytes.subarray(body + 3, end), 5).properties());
    this.#answer(type, packetId, reasonCode, properties?.reasonString);
  }

  #answer(type: number, packetId: number, reasonCode: number, brokerText?: string): void {
    if (packetId > LAST_STORED_PACKET_ID) {
      const answered = this.#ownPublications.get(packetId);
      this.#ownPublications.delete(packetId);
      return answered?.(reasonCode, brokerText);
    }
    const isOver = type !== PacketType.pubrec || reasonCode >= FIRST_FAILURE_CODE;
    if (isOver && this.#storedInFlight > 0) this.#storedInFlight--;
    this.#events.acknowledged(type, packetId, reasonCode, brokerText);
  }

  #handle(firstByte: number, packet: PacketReader): void {
    const type = firstByte >> 4;
    if (type === PacketType.connack) return this.#accept(packet);
    if (type === PacketType.publish) {
      const { packetId, ...message } = packet.publish(firstByte);
      if (this.#acknowledgeInbound(message.qos, packetId)) this.#events.arrived(message);
    } else if (type === PacketType.suback || type === PacketType.unsuback) {
      const packetId = packet.uint16();
      packet.properties();
      const code = type === PacketType.unsuback ? 0 : packet.isAtEnd ? FIRST_FAILURE_CODE : packet.byte();
      const answered = this.#requests.get(packetId);
      this.#requests.delete(packetId);
      answered?.(code);
    } else if (type === PacketType.disconnect) {
      const code = (packet.isAtEnd ? 0 : packet.byte()) || FIRST_FAILURE_CODE;
      this.fail(`the broker disconnected: ${describeReason(code, packet.properties().reasonString)}`, true, code);
    } else throw new Error(`unexpected packet type ${type}`);
  }

  #accept(connack: PacketReader): void {
    const [sessionPresent, code, properties] = [(connack.byte() & 1) === 1, connack.byte(), connack.properties()];
    if (code) {
      return this.fail(
        `the broker refused the connection: ${describeReason(code, properties.reasonString)}`,
        true,
        code,
      );
    }
    const { limits } = this;
    limits.inFlight = properties.receiveMaximum || limits.inFlight;
    limits.packetBytes = Math.min(limits.packetBytes, properties.maximumPacketSize || Infinity);
    limits.qos = Math.min(properties.maximumQos ?? 2, limits.qos) as Qos;
    limits.retain = properties.retainAvailable !== 0;
    if (properties.serverKeepAlive) this.#keepAliveMs = properties.serverKeepAlive * 1000;
    this.#state = "accepted";
    this.#connackMs = this.#receivedMs - this.#sentMs;
    clearTimeout(this.#timer);
    this.#keepAlive();
    if (!sessionPresent) this.#unreleasedInbound.clear();
    this.#events.accepted(sessionPresent);
  }

  /** Acknowledges and drops a PUBLISH that is too long. Unacknowledged, it would come again on every connection. */
  #discard(firstByte: number, body: Buffer): void {
    if (firstByte >> 4 !== PacketType.publish) throw new Error("a packet is too long");
    const qos = firstByte >> 1 & 3;
    if (qos > 0) this.#acknowledgeInbound(qos, body.readUInt16BE(2 + body.readUInt16BE(0)));
    this.#events.discarded();
  }

  /** Returns false for a QoS 2 message that has arrived before. */
  #acknowledgeInbound(qos: number, packetId: number): boolean {
    if (qos > 0) this.#acknowledge(qos === 1 ? PacketType.puback : PacketType.pubrec, packetId);
    if (qos < 2) return true;
    const isNew = !this.#unreleasedInbound.has(packetId);
    this.#unreleasedInbound.add(packetId);
    return isNew;
  }

  /** Pings when idle, and fails the connection when nothing comes in. Writes to a dead link succeed for a long time. */
  #keepAlive(): void {
    const periodMs = this.#keepAliveMs;
    const nowMs = performance.now();
    const silentMs = nowMs - this.#receivedMs;
    if (silentMs >= 1.5 * periodMs + this.#pings.allowanceMs && this.#pings.isAwaiting) {
      return this.fail(`Keepalive timeout: nothing has come from the broker for ${1.5 * periodMs / 1000} s`);
    }
    if (1.5 * periodMs > MAX_OVERDUE_MS && this.overdueMs >= MAX_OVERDUE_MS) {
      return this.fail(`nothing has come from the broker for ${MAX_OVERDUE_MS / 1000} s, though it was asked`);
    }
    const isDue = nowMs - this.#sentMs >= 0.75 * periodMs || (silentMs >= 0.75 * periodMs && !this.#pings.isAwaiting);
    if (isDue) this.ping();
    this.#timer = setTimeout(() => this.#keepAlive(), Math.min(periodMs, MAX_OVERDUE_MS) / 8);
  }

  #nextOwnPacketId(): number {
    return this.#lastOwnPacketId = this.#lastOwnPacketId === 0xffff
      ? LAST_STORED_PACKET_ID + 1
      : this.#lastOwnPacketId + 1;
  }

  #acknowledge(type: number, packetId: number): void {
    this.#writer.acknowledge(type, packetId);
    this.#isAnswerDue ||= type === PacketType.pubrel;
    this.#flushSoon();
  }

  #send(packet: Uint8Array): void {
    this.#writer.raw(packet);
    this.#isAnswerDue = true;
    this.#flushSoon();
  }

  #flushSoon(): void {
    if (this.#isFlushDue) return;
    this.#isFlushDue = true;
    queueMicrotask(() => this.#flush());
  }

  #flush(): void {
    this.#isFlushDue = false;
    if (this.#state === "ended" || this.#writer.length === 0) return;
    this.#sentMs = performance.now();
    this.#events.wrote?.(this.#writer.length, this.#isAnswerDue);
    this.#isAnswerDue = false;
    const wasCongested = this.#writer.length + this.#stream.writableLength > MAX_UNSENT_BYTES;
    // A write that the kernel takes whole is followed by no drain event.
    if (this.#stream.write(this.#writer.take()) && wasCongested) setImmediate(() => this.#stream.emit("drain"));
  }
}
