// The fleet's broker, which retains messages and publishes wills, and the office that signs orders.

import { Buffer } from "node:buffer";
import { signedMessage } from "../../../core/fleet/order.ts";
import { packBundle } from "../../../core/fleet/push/bundle.ts";
import { publishFile, retainedFileOf } from "../../../core/fleet/retained_files.ts";
import { SimulatedBroker } from "../../core/pipeline/uplink/simulated_broker.ts";
import { OFFICE_KEY } from "./signing.ts";

const PORT = 1884;
const GROUP = { account: "a", group: "all" };
const STATE_TOPIC = "sluice/a/g/state";
const firstOrder = (kind) => ({ format: 1, ...GROUP, kind, serial: 0, rollouts: [], takenBack: [] });

export class Office {
  readonly section = { url: `mqtt://127.0.0.1:${PORT}`, group: GROUP.group, publicKey: OFFICE_KEY.publicKey };
  readonly broker;
  /** Every order that it has sent. */
  readonly sent = [];
  /** Each gets every state that is published. */
  readonly stateListeners = [];
  #retained = new Map();
  /** By link, its will and its topics. */
  #clients = new Map();
  #orders = { push: firstOrder("push"), upgrade: firstOrder("upgrade") };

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
    return JSON.parse(this.#retained.get(STATE_TOPIC) ?? "{}");
  }

  get pushOrders() {
    return this.#orders.push.serial;
  }

  /** Whether the gateway has applied the latest push that stands, or has failed to. */
  get hasOutcomeOfPush() {
    const [{ online, push }, [latest]] = [this.state, this.#orders.push.rollouts];
    return latest === undefined || (online && push?.serial === latest.serial && /applied|failed/.test(push.state));
  }

  /** Whether the gateway has said its last word on the latest order about upgrades. */
  get hasOutcomeOfUpgrade() {
    const [{ online, upgrade }, { rollouts: [latest], takenBack }] = [this.state, this.#orders.upgrade];
    if (!online || (latest !== undefined && upgrade?.serial !== latest.serial)) return false;
    if (upgrade === undefined) return true;
    if (takenBack.includes(upgrade.name)) {
      return upgrade.isUndo === true && ["takenBack", "failed"].includes(upgrade.state);
    }
    return ["applied", "skipped", "failed"].includes(upgrade.state);
  }

  publish(topic, payload) {
    this.#retained.set(topic, Buffer.from(payload));
    if (topic === STATE_TOPIC) { for (const listener of this.stateListeners) listener(this.state); }
    for (const [link, { topics }] of this.#clients) if (topics.has(topic)) this.#deliver(link, topic, false);
  }

  /** Resolves to the rollout. */
  async push(sections, { files = {}, trialMs = 6000 } = {}) {
    const content = packBundle({ text: JSON.stringify(sections), files, sets: {} });
    const file = retainedFileOf(content);
    await publishFile(this, GROUP, file, content);
    const rollout = {
      serial: this.#orders.push.serial + 1,
      name: `push${this.sent.length}`,
      sections: Object.keys(sections),
      files: [file],
      trialMs,
    };
    this.#send("push", { rollouts: [rollout, ...this.#orders.push.rollouts] });
    return rollout;
  }

  /** As with "sluice fleet upgrade", the order then has no earlier build. */
  async upgrade({ version: name, content, signature }) {
    const file = { ...retainedFileOf(content), target: Deno.build.arch, signature };
    await publishFile(this, GROUP, file, content);
    const { serial, takenBack } = this.#orders.upgrade;
    const rollouts = [{ serial: serial + 1, name, files: [file] }];
    this.#send("upgrade", { rollouts, takenBack: takenBack.filter((each) => each !== name) });
  }

  takeBack(kind = "push") {
    const { rollouts: [latest, ...rollouts], takenBack } = this.#orders[kind];
    this.#send(kind, { rollouts, takenBack: [latest.name, ...takenBack] });
  }

  /** Puts an order that has been sent before in the place of the latest. */
  repeat(message, kind = "push") {
    this.publish(`sluice/a/$groups/all/${kind}`, message);
  }

  #send(kind, changes) {
    const before = this.#orders[kind];
    this.#orders[kind] = { ...before, ...changes, serial: before.serial + 1 };
    this.sent.push(signedMessage(this.#orders[kind], OFFICE_KEY.sign));
    this.repeat(this.sent.at(-1), kind);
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
