// The real store, shaper and uplink in virtual time, against a broker and a link that misbehave.

import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { gunzipSync } from "node:zlib";
import { RemoteCalls } from "../../../../core/base/remote_calls.ts";
import { DIALECTS } from "../../../../core/dialects/registry.ts";
import { validate } from "../../../../core/input/validate.ts";
import { metric } from "../../../../core/pipeline/points/metrics.ts";
import { Publisher } from "../../../../core/pipeline/publish/publisher.ts";
import { Shaper } from "../../../../core/pipeline/publish/shaper.ts";
import { Store } from "../../../../core/pipeline/store/store.ts";
import { storeCalls } from "../../../../core/pipeline/store/sqlite/store_calls.ts";
import { StoreFile } from "../../../../core/pipeline/store/sqlite/store_file.ts";
import { KnownBroker } from "../../../../core/pipeline/uplink/connect/brokers.ts";
import { messagingSettings, mqttEntry, uplinkSettings } from "../../../../core/pipeline/uplink/mqtt_entry.ts";
import { Uplink } from "../../../../core/pipeline/uplink/uplink.ts";
import { virtualTime } from "../../../support/virtual_time.ts";
import { SimulatedBroker } from "./simulated_broker.ts";

const IDENTITY = { account: "a", id: "g" };
const CLOCK = { spanOf: () => undefined, correct: (epochMs) => ({ epochMs, isTrusted: true }) };
const NO_DIALECT = { isOptional: false, converse: () => undefined };
const ENCODINGS = Object.fromEntries(
  await Promise.all(["json", "plain", "kura"].map(async (name) => [name, await DIALECTS[name].loadEncoding({})])),
);
const schema = mqttEntry(DIALECTS);
// What is loaded on use cannot be loaded in virtual time.
await new Shaper({}, IDENTITY, CLOCK).configure({ batch: { gzip: true } }, ENCODINGS.json);

/** `mqtt` is the section without its URL. Each of `brokers` has `traits` and `faults`. */
export async function simulatedGateway(seed, plan) {
  const path = Deno.makeTempDirSync({ prefix: "sluice-test-", dir: existsSync("/dev/shm") ? "/dev/shm" : undefined });
  const draw = virtualTime(seed);
  const { mqtt = {}, brokers: plans, groupCommitMs, diskMs = 1, lastPacketId, limits, ...rest } = plan(draw);
  draw[Symbol.dispose]();
  const entry = validate(schema, { url: plans.map((_, index) => `mqtt://127.0.0.1:${index + 1}`), ...mqtt }, "mqtt");
  const [settings, messaging] = [
    await uplinkSettings(entry, IDENTITY, DIALECTS, {}),
    messagingSettings(entry, IDENTITY),
  ];
  settings.lastPacketId = lastPacketId ?? settings.lastPacketId;
  const shaper = new Shaper(messaging, IDENTITY, CLOCK);
  await shaper.configure(messaging, ENCODINGS[messaging.encoding], new Map());
  const time = virtualTime(seed);
  const brokers = plans.map(({ traits, faults = [] }) =>
    new SimulatedBroker({ version: 5, latencyMs: 1, bytesPerMs: 1e5, ...traits }, faults)
  );
  const log = (_level, subject, message) =>
    gateway.logLines.push(`${Math.round(performance.now())} ${subject}: ${message}`);
  let file;
  let nextMark = 0;
  const gateway = {
    ...rest,
    path,
    time,
    mqtt,
    brokers,
    logLines: [],
    /** The marks of what has been called safe. */
    accepted: new Set(),
    async start() {
      const calls = storeCalls((...args) => file = new StoreFile(...args));
      const { commit } = calls;
      calls.commit = (changes) => (gateway.rowsWritten += changes.added?.positions.length ?? 0, commit(changes));
      const near = new RemoteCalls((message) => setTimeout(() => far.receive(message), diskMs));
      const far = new RemoteCalls((message) => setTimeout(() => near.receive(message), diskMs), calls);
      gateway.store = undefined;
      Store.over(near, `${path}/store.db`, { maxMessages: 1e6, groupCommitMs, ...limits }, log).then((store) =>
        gateway.store = store
      );
      await time.run(Infinity, () => gateway.store);
      gateway.publisher = new Publisher(shaper, CLOCK, gateway.store);
      gateway.uplink = new Uplink(settings, shaper, gateway.store, log);
      await gateway.uplink.configure(
        settings,
        brokers.map(({ dial }, index) => new KnownBroker(settings, index, dial, () => ({}))),
      );
      gateway.uplink.start(rest.dialect ?? NO_DIALECT);
    },
    async crash() {
      time.dropTimers();
      for (const broker of brokers) broker.dropLinks();
      file.close();
      await gateway.start();
    },
    /** Every message carries marks such as <17>, by which its arrivals are counted. */
    post(topic, bytes = 20) {
      const mark = `<${nextMark++}>`;
      const message = { topic, payload: mark.padEnd(bytes, "."), retain: false, priority: 7 };
      gateway.store.append(message, "now").then(() => gateway.accepted.add(mark));
      return mark;
    },
    read(device, count = 3) {
      const nameAt = (index) => "xyz"[index] ?? `m${index}`;
      const marks = Array.from({ length: count }, (_, index) => metric(nameAt(index), "string", `<${nextMark++}>`));
      gateway.publisher.publish(device, "data", { sentOn: Date.now(), metrics: marks }, { isPeriodic: true })
        .then(() => marks.forEach(({ value }) => gateway.accepted.add(value)));
    },
    arrivals: () =>
      brokers.flatMap(({ delivered }) => delivered).sort((a, b) => a.atMs - b.atMs)
        .flatMap(({ payload }) => `${payload[0] === 0x1f ? gunzipSync(payload) : payload}`.match(/<\d+>/g)),
    /** How many messages have been written to the store's file. */
    rowsWritten: 0,
    isDrained() {
      const { messages, setAside } = gateway.store.status();
      return messages + setAside === 0;
    },
    runFor: (spanMs, isDone?) => time.run(performance.now() + spanMs, isDone),
    [Symbol.dispose]() {
      time[Symbol.dispose]();
      file?.close();
      Deno.removeSync(path, { recursive: true });
    },
  };
  await gateway.start();
  return gateway;
}

const FAULTY_MS = 120_000;
// With few packet ids they wrap and run out. `links` leaves out those too slow to drain such readings in time.
const SIZES = [
  { metrics: 3, links: 3 },
  { metrics: 3, links: 3, lastPacketId: 16 },
  { metrics: 30, links: 2, lastPacketId: 100 },
  { metrics: 90, links: 1, lastPacketId: 100 },
];
const LARGEST_READINGS = { metrics: 5000, links: 1, bursts: 4, counts: [1, 4], disksMs: [0.1, 5] };
// What the gateway logs when it has to give up exactly once.
const MAY_REPEAT = /may arrive twice|goes at QoS 1/;

function randomFault({ between, pick }) {
  const fromMs = pick([0, between(0, FAULTY_MS / 2)]);
  const by = pick(["answer", "answer", "answerAndHangUp", "disconnect", "hangUp", "silence"]);
  const forbidden = pick([/./, /\/d0\//, /\/d[01]\/|p0/, /d1\/[xy]/, /batch|p1/]);
  const isPoison = pick([false, false, true]);
  const forbids = (topic, payload) => isPoison ? /[37]>/.test(payload) : forbidden.test(topic);
  return {
    fromMs,
    toMs: between(fromMs, FAULTY_MS),
    by,
    ...pick([
      { kind: "down" },
      { kind: "blackHole" },
      { kind: "cuts", chance: between(0.02, 0.6) },
      { kind: "quota", code: pick([0x97, 0x97, 0x83, 0x80]) },
      { kind: "rate", code: by === "answer" ? 0x97 : 0x96, perSecond: pick([1, 5, 20]) },
      { kind: "size", code: by === "answer" ? 0x83 : 0x95, maxBytes: pick([60, 300, 5000]) },
      { kind: "acl", code: isPoison ? 0x99 : 0x87, forbids },
      { kind: "acl", code: isPoison ? 0x99 : 0x87, forbids },
    ]),
  };
}

function randomPlan(draw) {
  const { between, pick } = draw;
  const qos = pick([1, 2]);
  const shape = pick([{}, {}, { encoding: "plain" }, { batch: { maxMs: 2000, gzip: pick([true, false]) } }]);
  const size = between(0, 1) < 0.01 ? LARGEST_READINGS : pick(SIZES);
  const links = [{ latencyMs: 1 }, { latencyMs: 50, bytesPerMs: 100 }, { latencyMs: 1000, bytesPerMs: 1.2 }];
  const broker = () => ({
    traits: {
      ...pick(links.slice(0, size.links)),
      version: pick([4, 5]),
      namesVersion: pick([true, false]),
      properties: pick([{}, { receiveMaximum: 3 }]),
    },
    faults: Array.from({ length: pick([1, 2, 4]) }, () => randomFault(draw)),
  });
  return {
    mqtt: { qos, maxInFlight: pick([1, 20, 20, 100]), cleanSession: qos === 1 && pick([true, false]), ...shape },
    // Exactly once holds with one session.
    brokers: Array.from({ length: qos === 1 ? pick([1, 1, 2]) : 1 }, broker),
    groupCommitMs: pick([0, 20, undefined, 1000]),
    diskMs: pick(size.disksMs ?? [0.1, 5, 200]),
    lastPacketId: size.lastPacketId,
    metrics: size.metrics,
    bursts: Array.from(
      { length: size.bursts ?? 12 },
      () => ({ atMs: between(0, FAULTY_MS), count: pick(size.counts ?? [1, 1, 3, 12]) }),
    ),
    crashChance: pick([0, 0, 0.2]),
  };
}

/** Throws if a message is lost, is doubled at QoS 2 with no warning, or is still there long after the faults have ended. */
export async function runScenario(seed) {
  using gateway = await simulatedGateway(seed, randomPlan);
  const { time, mqtt, bursts, metrics, crashChance } = gateway;
  for (const { atMs, count } of bursts.sort((a, b) => a.atMs - b.atMs)) {
    await time.run(Math.max(atMs, performance.now()));
    for (let index = 0; index < count; index++) {
      if (time.random() < 0.7) gateway.read(time.pick(["d0", "d1", "d2"]), metrics);
      else gateway.post(time.pick(["p0", "p1"]), time.pick([20, 20, 20, 400, 12_000]));
    }
    if (time.random() >= crashChance) continue;
    await gateway.runFor(time.pick([1, 30, 3000]) * time.random());
    await gateway.crash();
  }
  const isDrained = await time.run(FAULTY_MS + 2_400_000, gateway.isDrained);
  const story = () =>
    `seed ${seed}: ${JSON.stringify(gateway.store.status())}\n${gateway.logLines.slice(-30).join("\n")}`;
  if (!isDrained) assert.fail(`It has not drained, with ${story()}`);
  const arrivals = gateway.arrivals();
  const lost = gateway.accepted.difference(new Set(arrivals));
  if (lost.size > 0) assert.fail(`${[...lost]} lost, with ${story()}`);
  const seen = new Set();
  const repeats = arrivals.filter((mark) => seen.has(mark) || !seen.add(mark));
  const isExact = mqtt.qos === 2 && !gateway.logLines.some((line) => MAY_REPEAT.test(line));
  if (isExact && repeats.length > 0) assert.fail(`${repeats} doubled, with ${story()}`);
  return { accepted: gateway.accepted.size, repeats: repeats.length, isExact, endMs: performance.now() };
}

if (import.meta.main) {
  const [runs = 10_000, firstSeed = 0] = Deno.args.map(Number);
  const totals = { runs, failed: 0, exactRuns: 0, accepted: 0, repeats: 0, slowestDrainMs: 0 };
  for (let seed = firstSeed; seed < firstSeed + runs; seed++) {
    await runScenario(seed).then(({ accepted, repeats, isExact, endMs }) => {
      totals.exactRuns += Number(isExact);
      totals.accepted += accepted;
      totals.repeats += repeats;
      totals.slowestDrainMs = Math.max(totals.slowestDrainMs, Math.round(endMs - FAULTY_MS));
    }, (error) => console.log(totals.failed++ < 2 ? error.stack : `${seed}: ${error.message.slice(0, 60)}`));
  }
  console.log(totals);
  Deno.exit(Number(totals.failed > 0));
}
