// The fleet's broker, which retains messages and publishes wills, and the office that signs orders.

import { Buffer } from "node:buffer";
import { createPrivateKey, createPublicKey, sign } from "node:crypto";
import { signedMessage } from "../../../core/fleet/order.ts";
import { packBundle } from "../../../core/fleet/push/bundle.ts";
import { publishFile, retainedFileOf } from "../../../core/fleet/retained_files.ts";
import { SimulatedBroker } from "../../core/pipeline/uplink/simulated_broker.ts";

const PORT = 1884;
const GROUP = { account: "a", group: "all" };
const ORDER_TOPIC = "sluice/a/$groups/all/push";
// PKCS #8 for Ed25519, with a seed of zeros, so that every run has the same key.
const privateKey = createPrivateKey({
  key: Buffer.from("302e020100300506032b657004220420".padEnd(96, "0"), "hex"),
  format: "der",
  type: "pkcs8",
});
const publicKey = createPublicKey(privateKey);
const PUBLIC_KEY = Buffer.concat([
  Buffer.from("Ed12345678"),
  Buffer.from(publicKey.export({ format: "jwk" }).x, "base64url"),
]);

export class Office {
  readonly section = { url: `mqtt://127.0.0.1:${PORT}`, group: GROUP.group, publicKey: PUBLIC_KEY.toString("base64") };
  readonly broker;
  /** Every order that it has sent. */
  readonly sent = [];
  #retained = new Map();
  /** By link, its will and its topics. */
  #clients = new Map();
  #order = { format: 1, ...GROUP, kind: "push", serial: 0, rollouts: [], takenBack: [] };

  constructor(site, latencyMs = 20) {
    const traits = { version: 5, namesVersion: true, latencyMs, bytesPerMs: 1e4 };
    this.broker = new SimulatedBroker(traits, [], () => site.nowMs);
    this.broker.onPacket = (packet, link) => this.#handle(packet, link);
    this.broker.onEnd = (link) => {
      const { will } = this.#clients.get(link) ?? {};
      this.#clients.delete(link);
      if (will) this.publish(will.topic, will.payload);
    };
    site.machine.network.route(PORT, this.broker.dial);
  }

  get state() {
    return JSON.parse(this.#retained.get("sluice/a/g/state") ?? "{}");
  }

  publish(topic, payload) {
    this.#retained.set(topic, Buffer.from(payload));
    for (const [link, { topics }] of this.#clients) if (topics.has(topic)) this.#deliver(link, topic, false);
  }

  /** Resolves to the rollout. */
  async push(sections, { files = {}, trialMs = 6000 } = {}) {
    const content = packBundle({ text: JSON.stringify(sections), files, sets: {} });
    const file = retainedFileOf(content);
    await publishFile(this, GROUP, file, content);
    const rollout = {
      serial: this.#order.serial + 1,
      name: `push${this.sent.length}`,
      sections: Object.keys(sections),
      files: [file],
      trialMs,
    };
    this.#send({ rollouts: [rollout, ...this.#order.rollouts] });
    return rollout;
  }

  takeBack() {
    const [latest, ...rollouts] = this.#order.rollouts;
    this.#send({ rollouts, takenBack: [latest.name, ...this.#order.takenBack] });
  }

  /** Puts an order that has been sent before in the place of the latest. */
  repeat(message) {
    this.publish(ORDER_TOPIC, message);
  }

  #send(changes) {
    this.#order = { ...this.#order, ...changes, serial: this.#order.serial + 1 };
    this.sent.push(signedMessage(this.#order, (message) => sign(null, message, privateKey)));
    this.repeat(this.sent.at(-1));
  }

  #handle(packet, link) {
    const { cmd } = packet;
    if (cmd === "connect") this.#clients.set(link, { will: packet.will, topics: new Set() });
    if (cmd === "disconnect") this.#clients.delete(link);
    if (cmd === "publish" && packet.retain) this.publish(packet.topic, packet.payload);
    if (cmd === "unsubscribe") this.#clients.get(link)?.topics.delete(packet.unsubscriptions[0]);
    if (cmd !== "subscribe") return;
    const [{ topic }] = packet.subscriptions;
    this.#clients.get(link)?.topics.add(topic);
    if (this.#retained.has(topic)) this.#deliver(link, topic, true);
  }

  #deliver(link, topic, retain) {
    link.send({ cmd: "publish", topic, payload: this.#retained.get(topic), qos: 0, retain });
  }
}
