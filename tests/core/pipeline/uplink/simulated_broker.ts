// A broker and a link for virtual time. Each of `faults` is a kind with its start and its end.

import { EventEmitter } from "node:events";
import mqttPacket from "mqtt-packet";

export class SimulatedBroker {
  /** What its subscribers would have got. */
  delivered = [];
  connections = 0;
  /** What the client has written and read, and in how many pieces, with one for each attempt to connect. */
  socket = { sentBytes: 0, receivedBytes: 0, segments: 0 };
  /** The most QoS 2 messages that have awaited their PUBREL at one time. */
  mostUnreleased = 0;
  /** By topic, the packet ids that it has been sent. */
  ids = new Map();
  /** For a broker that does more: it gets each packet after this one, and each link that the client has ended. */
  onPacket = (_packet, _link) => {};
  onEnd = (_link) => {};
  #unreleased = new Set();
  #hasSession = false;
  #links = new Set();
  #second = { startMs: 0, count: 0 };

  constructor(readonly traits, readonly faults, readonly nowMs = () => performance.now()) {}

  #fault(kind) {
    const nowMs = this.nowMs();
    return this.faults.find((fault) => fault.kind === kind && fault.fromMs <= nowMs && nowMs < fault.toMs);
  }

  sendToClient(packet) {
    for (const link of this.#links) link.send(packet);
  }

  /** The other end has gone without a word. */
  dropLinks() {
    for (const link of this.#links) link.isDead = true;
    this.#links.clear();
  }

  dial = (opened) => {
    const { traits, traits: { latencyMs, lossShare = 0 } } = this;
    const stream = Object.assign(new EventEmitter(), { writableLength: 0 });
    const link = { isDead: false, isHungUp: false, version: 4, upMs: 0, heardMs: 0, inFlight: 0 };
    const later = (delayMs, work) => setTimeout(() => link.isDead || work(), delayMs);
    // A segment that is lost is sent again by TCP, and those behind it wait.
    const delayOn = (way, queuedMs) => {
      if (lossShare === 0) return queuedMs + traits.latencyMs;
      const repeatMs = Math.random() < lossShare ? 200 + 2 * latencyMs : 0;
      link[way] = Math.max((link[way] ?? 0) + 0.02, performance.now() + queuedMs + latencyMs + repeatMs);
      return link[way] - performance.now();
    };
    this.socket.segments++;
    const isSwallowed = () => link.isDead ||= this.#fault("blackHole") !== undefined;
    link.send = (packet) => {
      const bytes = mqttPacket.generate(packet, { protocolVersion: link.version });
      if (!link.isHungUp && !isSwallowed()) {
        later(delayOn("downMs", 0), () => {
          this.socket.receivedBytes += bytes.length;
          this.socket.segments++;
          stream.emit("data", bytes);
        });
      }
    };
    link.hangUp = () => {
      link.isHungUp = true;
      later(latencyMs + 0.02, () => stream.emit("end"));
    };
    const parser = mqttPacket.parser().on(
      "packet",
      (packet) => link.isHungUp || (this.#handle(packet, link), this.onPacket(packet, link)),
    );
    stream.write = (bytes) => {
      for (let at = 0; at < bytes.length; at += 1400) {
        const segment = bytes.subarray(at, at + 1400);
        link.upMs = Math.max(link.upMs, performance.now()) + segment.length / traits.bytesPerMs;
        this.socket.sentBytes += segment.length;
        this.socket.segments++;
        later(delayOn("arrivedMs", link.upMs - performance.now()), () => {
          if (isSwallowed()) return;
          parser.parse(segment);
          if (Math.random() >= (this.#fault("cuts")?.chance ?? 0)) return;
          // What is on its way back is lost with it.
          link.isDead = true;
          setTimeout(() => stream.emit("error", Object.assign(new Error("reset"), { code: "ECONNRESET" })), latencyMs);
        });
      }
      return true;
    };
    stream.end = () => later(link.upMs - performance.now() + 2 * latencyMs, () => stream.emit("close"));
    stream.destroy = () => {
      link.isDead = true;
      this.#links.delete(link);
      this.onEnd(link);
    };
    this.#links.add(link);
    later(2 * latencyMs, () => {
      if (this.#fault("down")) stream.emit("error", Object.assign(new Error("refused"), { code: "ECONNREFUSED" }));
      else if (!isSwallowed()) opened();
    });
    return stream;
  };

  #handle(packet, link) {
    const { cmd, messageId } = packet;
    if (cmd === "pingreq") link.send({ cmd: "pingresp" });
    if (cmd === "subscribe") link.send({ cmd: "suback", messageId, granted: [this.#fault("filter") ? 0x80 : 0] });
    const subscribing = cmd === "subscribe" ? this.#fault("subscription") : undefined;
    if (subscribing?.afterMs === 0) link.hangUp();
    else if (subscribing) setTimeout(link.hangUp, subscribing.afterMs);
    if (cmd === "publish") this.#publish(packet, link);
    if (cmd === "pubrel") {
      this.#unreleased.delete(messageId);
      link.send({ cmd: "pubcomp", messageId, reasonCode: 0 });
    }
    if (cmd !== "connect") return;
    if (packet.protocolVersion > this.traits.version) {
      if (this.traits.namesVersion) link.send({ cmd: "connack", returnCode: 1 });
      return link.hangUp();
    }
    this.connections++;
    link.version = packet.protocolVersion;
    const { afterMs, code } = this.#fault("takeOver") ?? {};
    if (afterMs) setTimeout(() => (code && link.send({ cmd: "disconnect", reasonCode: code }), link.hangUp()), afterMs);
    if (packet.clean) this.#unreleased.clear();
    const sessionPresent = this.#hasSession && !packet.clean;
    this.#hasSession = !packet.clean;
    link.send({ cmd: "connack", returnCode: 0, reasonCode: 0, sessionPresent, properties: this.traits.properties });
  }

  #publish({ topic, payload, qos, retain, messageId }, link) {
    this.ids.set(topic, (this.ids.get(topic) ?? new Set()).add(messageId));
    if (qos > 0 && this.#unreleased.has(messageId)) return link.send({ cmd: "pubrec", messageId, reasonCode: 0 });
    if (this.nowMs() - this.#second.startMs >= 1000) this.#second = { startMs: this.nowMs(), count: 0 };
    const [acl, size, rate] = ["acl", "size", "rate"].map((kind) => this.#fault(kind));
    const refusal = this.#fault("quota") ??
      (acl?.forbids(topic, payload) && acl || payload.length > size?.maxBytes && size ||
        this.#second.count >= rate?.perSecond && rate);
    const answer = (reasonCode) =>
      qos > 0 && link.send({ cmd: qos === 1 ? "puback" : "pubrec", messageId, reasonCode });
    if (!refusal) {
      this.#second.count++;
      this.delivered.push({ topic, payload, retain, atMs: this.nowMs() });
      if (qos === 2) this.mostUnreleased = Math.max(this.mostUnreleased, this.#unreleased.add(messageId).size);
      return answer(0);
    }
    if (refusal.by === "silence") return;
    if (link.version === 5 && refusal.by === "answer") return answer(refusal.code);
    if (link.version === 5 && refusal.by === "answerAndHangUp") answer(refusal.code);
    if (link.version === 5 && refusal.by === "disconnect") link.send({ cmd: "disconnect", reasonCode: refusal.code });
    link.hangUp();
  }
}
