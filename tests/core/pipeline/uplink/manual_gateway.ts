// The simulated gateway, with brokers that answer only what a test lets them.

import { KnownBroker } from "../../../../core/pipeline/uplink/connect/brokers.ts";
import { UPLINK_EVENTS } from "../../../../core/pipeline/uplink/events.ts";
import { manualLink } from "./manual_link.ts";
import { simulatedGateway } from "./simulation.ts";

const ANSWERS = {
  dial: (_, link) => link.open(),
  connect: (_, link) => link.accept(),
  pingreq: (_, link) => link.send({ cmd: "pingresp" }),
  subscribe: ({ messageId }, link) => link.send({ cmd: "suback", messageId, granted: [0] }),
  disconnect: (_, link) => link.stream.emit("close"),
};

/**
 * `answers` says by the name of a packet what the brokers do with it. They answer no PUBLISH unless it says so.
 * `conversation` has what the dialect's conversations do beyond noting their `calls`.
 */
export async function manualGateway(
  { mqtt = {}, brokers = 1, answers = {}, dialect = {}, conversation = {}, settings = {}, ...plan } = {},
) {
  const gateway = await simulatedGateway(1, () => ({
    mqtt: { minReconnectDelayMs: 100, ...mqtt, autoConnect: false },
    brokers: Array.from({ length: brokers }, () => ({})),
    ...plan,
  }));
  const { uplink } = gateway;
  const box = Object.assign(gateway, {
    answers: { ...ANSWERS, ...answers },
    links: [],
    events: [],
    calls: [],
    conversation: {
      subscriptions: [],
      ...Object.fromEntries(
        ["connectSent", "begin", "arrived", "announceDisconnect", "end"].map((name) => [
          name,
          () => void box.calls.push(name),
        ]),
      ),
      ...conversation,
    },
    /** The payloads that the latest link has been sent. */
    sent: () => box.link.all("publish").map(({ payload }) => `${payload}`.replace(/\.+$/, "")),
    /** Answers the PUBLISH of this index on the latest link, and lets a moment pass. */
    async answer(index, cmd = "puback", reasonCode = 0) {
      box.link.send({ cmd, messageId: box.link.all("publish").at(index).messageId, reasonCode });
      await box.runFor(10);
    },
    async postAll(...topics) {
      for (const topic of topics) box.post(topic);
      await box.runFor(10);
    },
  });
  for (const name of UPLINK_EVENTS) uplink.events.on(name, () => box.events.push(name));
  const dialOf = (broker) => (opened) => {
    const link = manualLink(opened, (packet) => box.answers[packet.cmd]?.(packet, link));
    box.links.push(box.link = Object.assign(link, { broker, dialledMs: performance.now() }));
    setTimeout(() => box.answers.dial?.(undefined, link));
    return link.stream;
  };
  let all = { ...uplink.settings, autoConnect: true, ...settings };
  async function start() {
    await uplink.configure(all, all.brokers.map((_, index) => new KnownBroker(all, index, dialOf(index), () => ({}))));
    uplink.start({ isOptional: false, converse: (handle) => (box.handle = handle, box.conversation), ...dialect });
  }
  box.restart = (changes = {}) => uplink.stop().then(() => (all = { ...all, ...changes }, start()));
  await start();
  await box.runFor(1);
  return box;
}

export const confirming = ({ qos, messageId }, link) =>
  qos > 0 && link.send({ cmd: qos === 1 ? "puback" : "pubrec", messageId, reasonCode: 0 });
