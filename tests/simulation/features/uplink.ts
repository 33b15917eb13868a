// The mqtt section, the broker and the link to it. It puts `broker`, `consumer()` and `failLink` on the site.

import { SimulatedBroker } from "../../core/pipeline/uplink/simulated_broker.ts";
import { Consumer } from "../consumer.ts";

const BROKER_PORT = 1883;

export function uplink(site) {
  const { draw, config: { mqtt } } = site;
  const encoding = draw.pick(["json", "json", "kura", "plain", "sparkplug", "thingsboard"]);
  const sometimes = (share, keys) => draw.chance(share) && Object.assign(mqtt, keys);
  Object.assign(mqtt, { url: `mqtt://127.0.0.1:${BROKER_PORT}`, encoding });
  if (encoding === "sparkplug") sometimes(0.5, { aliases: true });
  else mqtt.qos = draw.pick([0, 1, 1, 1, 2, 2]);
  if (encoding === "json" || encoding === "thingsboard") {
    sometimes(0.3, { batch: { maxMs: draw.pick([500, 3000]), ...encoding === "json" && { gzip: draw.chance(0.3) } } });
  }
  if (encoding === "plain" || encoding === "json") sometimes(encoding === "plain" ? 0.6 : 0.1, { retain: true });
  sometimes(0.2, { idMetric: "id" });
  sometimes(0.15, { problems: true });
  sometimes(0.2, { offlineReason: "once" });

  // The simulated broker takes what ThingsBoard would not.
  site.lastingProblems.push(/^mqtt: ThingsBoard/);

  const traits = {
    version: draw.pick([4, 5, 5]),
    namesVersion: true,
    latencyMs: draw.pick(encoding === "plain" ? [1, 10] : [1, 30, 150]),
    bytesPerMs: 1e4,
  };
  const broker = site.broker = new SimulatedBroker(traits, [], () => site.nowMs);
  site.machine.network.route(BROKER_PORT, broker.dial);
  let consumer;
  site.consumer = () => consumer ??= new Consumer(encoding, broker.delivered);

  const fail = site.failLink = async (fault, kind = "link fault") => {
    const lengthMs = draw.pick([500, 4000, 15_000, 40_000]);
    site.note(`the broker has the fault ${JSON.stringify(fault)} for ${lengthMs} ms`);
    broker.faults.push({ ...fault, fromMs: site.nowMs, toMs: site.nowMs + lengthMs });
    // An open connection ends with the broker.
    if (fault.kind === "down") {
      broker.faults.push({ kind: "cuts", chance: 1, fromMs: site.nowMs, toMs: site.nowMs + lengthMs });
    }
    const end = site.begin(kind);
    await site.sleep(lengthMs);
    end();
  };
  site.may(
    () => fail(draw.pick([{ kind: "down" }, { kind: "down" }, { kind: "blackHole" }, { kind: "cuts", chance: 0.2 }])),
    3,
  );
  // At QoS 0 only the keep-alive shows that a connection has died in silence.
  site.whenCalm(() => mqtt.qos === 0 && broker.faults.some(({ kind }) => kind === "blackHole") && site.sleep(90_000));
  // At QoS 0 a broker has no way to refuse.
  if (mqtt.qos > 0) {
    const by = draw.pick(["answer", "disconnect", "hangUp"]);
    const forbids = (topic) => /\/(k|m0|door)\b|^v1/.test(topic);
    site.may(() =>
      fail(draw.pick([{ kind: "quota", code: 0x97, by }, { kind: "acl", code: 0x87, by, forbids }]), "refusal")
    );
  }
  site.mayEdit("another window of messages", ({ mqtt }) => void (mqtt.maxInFlight = draw.whole(10, 100)));

  // A link that is cut again and again looks like a broker that refuses, and later messages then overtake.
  site.logListeners.push((_subject, message) => /is (kept back|set aside)/.test(message) && site.begin("refusal")());
}
