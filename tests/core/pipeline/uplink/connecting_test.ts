// Attempts, sessions, losses and changes of broker, against brokers that the test plays.

import assert from "node:assert/strict";
import { SESSION_STATE_KEY } from "../../../../core/pipeline/store/message.ts";
import { KnownBroker } from "../../../../core/pipeline/uplink/connect/brokers.ts";
import { confirming, manualGateway } from "./manual_gateway.ts";

const [SECOND, MINUTE] = [1000, 60_000];
const hangUp = (_, link) => link.hangUp();
const pong = (_, link) => link.send({ cmd: "pingresp" });
const withSession = ({ clean }, link) => link.accept({ sessionPresent: !clean });
const brokersOf = (box) => box.links.map(({ broker }) => broker).join("");
const nextLink = (box, count = box.links.length) =>
  box.runFor(MINUTE, () => box.links.length > count).then(() => box.runFor(1));
const firstIs = (isUp) => (_, link) => link.broker === 0 && !isUp ? link.fail("ECONNREFUSED") : link.open();

Deno.test("the user's will goes before the dialect's, with its tokens filled in", async () => {
  const conversation = { will: { topic: "dialect", payload: "", qos: 0, retain: false } };
  for (const [will, topic] of [[undefined, "dialect"], [{ topic: "#client-id/own" }, "g/own"]]) {
    using box = await manualGateway({ mqtt: { will }, conversation });
    assert.deepEqual([box.link.packets[0].will.topic, box.calls], [topic, ["connectSent", "begin"]]);
    assert.match(box.logLines.at(-1), / broker 127\.0\.0\.1:1: connected$/);
  }
});

Deno.test("a session that the store does not know is cleared by a bare connection, and the new one is noted", async () => {
  for (const [brokersShareSessions, broker] of [[false, "127.0.0.1:1"], [true, ""]]) {
    let hasSession = true;
    const connect = ({ clean }, link) => link.accept({ sessionPresent: hasSession &&= !clean });
    const mqtt = { cleanSession: false, brokersShareSessions, will: { topic: "w" } };
    using box = await manualGateway({ mqtt, answers: { connect } });
    await box.runFor(210);
    const connects = box.links.map(({ packets: [{ clean, will }] }) => [clean, will?.topic]);
    assert.deepEqual(connects, [[false, "w"], [true, undefined], [false, "w"]]);
    assert.deepEqual(box.calls, ["connectSent", "end", "connectSent", "begin"]);
    assert.deepEqual(JSON.parse(box.store.state(SESSION_STATE_KEY)), ["g", broker]);
    hasSession = true;
    box.link.hangUp();
    await box.runFor(SECOND);
    assert.deepEqual([box.links.length, box.uplink.isConnected], [4, true]);
  }
});

Deno.test("a message goes again under its packet id only if the broker has kept the session", async () => {
  for (const [cleanSession, sessionPresent, messageId] of [[false, true, 1], [false, false, 2], [true, true, 2]]) {
    using box = await manualGateway({ mqtt: { cleanSession } });
    await box.postAll("a");
    box.answers.connect = (_, link) => link.accept({ sessionPresent });
    box.link.fail("EHOSTUNREACH");
    assert.equal(box.store.status().inFlight, Number(!cleanSession));
    await nextLink(box);
    assert.deepEqual(box.link.all("publish").map((packet) => packet.messageId), [messageId]);
  }
});

Deno.test("a message may have been queued if it comes in a kept session before the subscriptions are answered", async () => {
  using box = await manualGateway({
    mqtt: { cleanSession: false },
    conversation: { subscriptions: [["own", 1]] },
    answers: { subscribe: undefined },
  });
  const arrived = [];
  box.uplink.events.on("arrived", ({ wasQueued }) => arrived.push(wasQueued));
  const arrive = () => box.link.send({ cmd: "publish", topic: "own", payload: "", qos: 0 });
  arrive();
  box.answers.connect = withSession;
  box.link.hangUp();
  await nextLink(box);
  arrive();
  assert(!box.uplink.hearsCommands);
  box.link.send({ cmd: "suback", messageId: box.link.all("subscribe")[0].messageId, granted: [1] });
  arrive();
  assert.deepEqual([arrived, box.uplink.status().arrived, box.uplink.hearsCommands], [[false, true, false], 3, true]);
  assert.equal(box.calls.filter((name) => name === "arrived").length, 3);
  box.link.hangUp();
  await Promise.all([box.uplink.subscriptions.add("later", 0, "holder"), box.runFor(1)]);
});

Deno.test("every discarded message is counted, and at most one a second is logged", async () => {
  using box = await manualGateway();
  for (const afterMs of [0, 999, 1, 1]) await box.runFor(afterMs).then(() => box.uplink.discard(`after ${afterMs}`));
  const logged = box.logLines.flatMap((line) => /not acted on: (.*)/.exec(line)?.[1] ?? []);
  assert.deepEqual([logged, box.uplink.status().discarded], [["after 0", "after 1"], 4]);
});

Deno.test("after the broker has hung up before answering a ping, messages wait for an answer, or for 2 s", async () => {
  using box = await manualGateway({ answers: { pingreq: undefined } });
  const isConnectedAfter = async (end) => (end(), await nextLink(box), box.uplink.isConnected);
  const leave = (reasonCode) => () => box.link.send({ cmd: "disconnect", reasonCode });
  for (const end of [() => box.link.fail("EHOSTUNREACH"), leave(0x8b), leave(0x97)]) {
    assert(await isConnectedAfter(end));
  }
  assert(!await isConnectedAfter(() => box.link.hangUp()));
  await box.runFor(1998);
  assert(!box.uplink.isConnected);
  await box.runFor(2);
  assert(box.uplink.isConnected);
  assert(!await isConnectedAfter(() => box.link.fail("EHOSTUNREACH")));
  pong(undefined, box.link);
  assert(box.uplink.isConnected);
  assert(await isConnectedAfter(() => box.link.hangUp()));
});

Deno.test("messages that go one at a time wait for the answer to a ping", async () => {
  using box = await manualGateway();
  await box.postAll("a", "a");
  box.link.hangUp();
  await nextLink(box);
  box.answers.pingreq = undefined;
  box.link.hangUp();
  await nextLink(box);
  assert.deepEqual(box.sent(), []);
  pong(undefined, box.link);
  await box.runFor(1);
  assert.deepEqual(box.sent(), ["<0>"]);
});

Deno.test("after two early hang-ups, an optional dialect's connection must stay quiet for 1.5 s before it is used", async () => {
  for (const [lastsMs, answersPing, waitMs] of [[100, true, 1500], [100, false, 3500], [1600, true, 0]]) {
    using box = await manualGateway({ dialect: { isOptional: true } });
    await box.runFor(10_000);
    box.link.fail("EHOSTUNREACH");
    for (let turn = 0; turn < 2; turn++) {
      await nextLink(box);
      await box.runFor(lastsMs);
      box.link.hangUp();
    }
    if (!answersPing) box.answers.pingreq = undefined;
    await nextLink(box);
    await box.runFor(MINUTE, () => box.uplink.isConnected);
    assert.equal(Math.round((performance.now() - box.link.dialledMs) / 100) * 100, waitMs);
  }
});

Deno.test("a connection without the dialect is used only on its second success, and is reviewed ever more rarely", async () => {
  const answers = { subscribe: hangUp };
  using box = await manualGateway({
    dialect: { isOptional: true },
    conversation: { subscriptions: [["own", 1]] },
    answers,
  });
  const kinds = () => box.links.splice(0).map((link) => link.all("subscribe").length ? "d" : "p").join("");
  await box.runFor(10 * SECOND);
  assert.deepEqual([kinds(), box.uplink.isConnected], ["dddpdp", true]);
  await box.runFor(30 * SECOND);
  assert.equal(kinds(), "dp");
  await box.runFor(200 * SECOND);
  assert.equal(kinds(), "");
});

Deno.test("a hang-up on MQTT 5 is followed after the shortest delay by 3.1.1, or by advice if 5 was asked for", async () => {
  const connect = ({ protocolVersion }, link) => protocolVersion === 5 ? link.hangUp() : link.accept();
  {
    using box = await manualGateway({ answers: { connect } });
    await box.runFor(48);
    assert.equal(box.links.length, 1);
    await nextLink(box);
    assert.deepEqual([box.uplink.status().protocol, box.calls], ["3.1.1", ["end", "connectSent", "begin"]]);
    box.link.hangUp();
    await nextLink(box);
    await nextLink(box);
    box.link.hangUp();
    await nextLink(box);
    assert.deepEqual(box.links.map(({ version }) => version), [5, 4, 5, 4, 4]);
  }
  const refuse = (_, link) => link.accept({ reasonCode: 0x86 });
  const cases = [
    ["5", { connect }, /closed the connection\. It may not speak MQTT 5/, ["end", "connectSent"]],
    ["3.1.1", { connect: hangUp }, /closed the connection$/, ["end", "connectSent"]],
    ["5", { connect: refuse }, /Bad user name or password$/, ["end", "connectSent"]],
    ["5", { dial: hangUp }, /closed the connection$/, ["end"]],
  ];
  for (const [version, answers, reason, calls] of cases) {
    using box = await manualGateway({ mqtt: { version }, answers });
    assert.match(box.uplink.status().reason, reason);
    assert.deepEqual([box.calls, box.events], [calls, []]);
  }
});

Deno.test("the reason for a loss comes with what was wrong before it, said once", async () => {
  const cases = [
    [undefined, (box) => box.link.hangUp(), /^the broker closed the connection; nothing is getting through.*Quota/],
    [
      undefined,
      (box) => box.link.send({ cmd: "disconnect", reasonCode: 0x97 }),
      /^nothing is getting through.*disconnected/,
    ],
    ["no host", (box) => box.link.hangUp(), /^the broker closed the connection; no host$/],
    ["no host", (box) => box.handle.leaveBroker("no host"), /^no host$/],
  ];
  for (const [trouble, end, reason] of cases) {
    using box = await manualGateway({ conversation: { trouble } });
    await box.postAll("a");
    await box.answer(0, "puback", 0x97);
    await box.runFor(600);
    assert.match(box.logLines.at(-1), trouble ? /connected: no host/ : /connected: nothing is getting through/);
    end(box);
    assert.match(box.uplink.status().reason, reason);
    box.answers.dial = hangUp;
    await nextLink(box);
    assert.equal(box.uplink.status().reason, "the broker closed the connection");
  }
});

Deno.test("a broker that has worked is tried again first, unless it sends the client elsewhere or the dialect leaves", async () => {
  const cases = [
    [(box) => box.link.hangUp(), "00"],
    [(box) => box.link.send({ cmd: "disconnect", reasonCode: 0x9c }), "01"],
    [(box) => box.handle.leaveBroker("no host"), "01"],
    [(box) => box.link.hangUp(), "01", { pingreq: undefined }],
  ];
  for (const [end, brokers, answers] of cases) {
    using box = await manualGateway({ brokers: 2, answers });
    const { handle } = box;
    end(box);
    assert.match(box.uplink.status().reason, /^127\.0\.0\.1:1: /);
    box.answers.pingreq = pong;
    await nextLink(box);
    handle.leaveBroker("too late");
    assert.deepEqual([brokersOf(box), box.events], [brokers, ["established", "lost", "established"]]);
  }
});

Deno.test("a dialect that leaves a broker says goodbye with its own code", async () => {
  using box = await manualGateway({ conversation: { disconnectCode: 4 } });
  box.handle.leaveBroker("no host");
  await box.runFor(1);
  assert.deepEqual([box.calls.slice(2), box.link.packets.at(-1).reasonCode], [["announceDisconnect", "end"], 4]);
});

Deno.test("a broker that takes nothing is left only if there is another, which is then judged afresh", async () => {
  const publish = (packet, link) =>
    link.broker === 0
      ? link.send({ cmd: "puback", messageId: packet.messageId, reasonCode: 0x87 })
      : confirming(packet, link);
  for (const [brokers, expected] of [[1, ["0", false]], [2, ["01", true]]]) {
    using box = await manualGateway({ brokers, answers: { publish } });
    await box.postAll("a", "a");
    await box.runFor(5800);
    assert.deepEqual([brokersOf(box), box.isDrained()], expected);
  }
});

Deno.test("it returns to the first broker in order, ever more rarely until a connection there has lasted a minute", async () => {
  using box = await manualGateway({ brokers: 2, answers: { dial: firstIs(false) } });
  const secondsAway = async (stayMs) => {
    await box.runFor(MINUTE, () => box.uplink.isConnected);
    const leftMs = performance.now();
    box.answers.dial = firstIs(true);
    box.events.length = box.calls.length = 0;
    await box.runFor(10 * MINUTE, () => box.link.broker === 0 && box.events.includes("established"));
    const seconds = Math.round((performance.now() - leftMs) / SECOND);
    assert.deepEqual([box.events, box.calls[0]], [["disconnected", "established"], "announceDisconnect"]);
    assert.match(box.logLines.at(-2), /: connecting$/);
    await box.runFor(stayMs);
    box.answers.dial = firstIs(false);
    box.link.hangUp();
    return seconds;
  };
  assert.deepEqual([await secondsAway(59_000), await secondsAway(61_000), await secondsAway(0)], [15, 30, 15]);
});

Deno.test("a dialect that chooses its broker is not brought back to the first", async () => {
  using box = await manualGateway({ brokers: 2, dialect: { choosesBroker: true }, answers: { dial: firstIs(false) } });
  await box.runFor(MINUTE);
  assert.equal(brokersOf(box), "01");
});

Deno.test("a connection is renewed at 80 % of its token's life, once its messages are confirmed or after 30 s", async () => {
  for (const [isConfirmed, dialledS] of [[true, 9], [false, 38]]) {
    const settings = { sas: { lifetimeMs: 10_000 } };
    using box = await manualGateway({ settings });
    await box.runFor(7900);
    box.answers.pingreq = undefined;
    await box.postAll("a");
    await box.runFor(1080);
    await box.postAll("a");
    assert.deepEqual([box.sent(), box.uplink.isConnected], [["<0>"], true]);
    if (isConfirmed) await box.answer(0);
    await nextLink(box);
    assert.deepEqual([box.links.length, Math.round(box.link.dialledMs / SECOND)], [2, dialledS]);
  }
});

Deno.test("a loss or a disconnection during a renewal ends it", async () => {
  const cases = [[(box) => box.link.hangUp(), ["lost", "published", "established"]], [
    (box) => (box.uplink.disconnect(MINUTE), box.link.send({ cmd: "puback", messageId: 1, reasonCode: 0 })),
    ["disconnecting", "disconnected"],
  ]];
  for (const [end, events] of cases) {
    using box = await manualGateway({ settings: { sas: { lifetimeMs: 10_000 } } });
    await box.runFor(7900);
    await box.postAll("a");
    await box.runFor(200);
    box.events.length = 0;
    end(box);
    await box.runFor(SECOND);
    assert.deepEqual(box.events.filter((name) => name !== "confirmed"), events);
  }
});

Deno.test("a disconnection ends at once if nothing is in flight or the link is lost, and says goodbye only if accepted", async () => {
  const cases = [
    [{}, () => {}, ["disconnecting", "disconnected"], true],
    [{ connect: undefined }, () => {}, [], false],
    [{}, (box) => box.link.hangUp(), ["disconnecting", "lost"], false],
  ];
  for (const [answers, meanwhile, events, saysGoodbye] of cases) {
    using box = await manualGateway({ mqtt: { cleanSession: false }, answers });
    if (events.includes("lost")) await box.postAll("a");
    box.events.length = 0;
    let isOver = false;
    box.uplink.disconnect(MINUTE).then(() => isOver = true);
    meanwhile(box);
    await box.runFor(1);
    assert.deepEqual([isOver, box.events, box.calls.includes("announceDisconnect")], [true, events, saysGoodbye]);
    await box.runFor(MINUTE);
    assert.equal(box.links.length, 1);
  }
});

Deno.test("asking to connect cuts the wait for the next attempt short, and works again after each disconnection", async () => {
  using box = await manualGateway({
    mqtt: { minReconnectDelayMs: 8000, maxReconnectDelayMs: MINUTE },
    answers: { dial: hangUp },
  });
  box.uplink.connect().catch(() => {});
  await box.runFor(7900);
  assert.equal(box.links.length, 2);
  box.answers.dial = firstIs(true);
  for (let turn = 0; turn < 2; turn++) {
    box.uplink.disconnect(0);
    let isConnected = false;
    box.uplink.connect().then(() => box.uplink.connect()).then(() => isConnected = true);
    await box.runFor(10);
    assert.deepEqual([isConnected, box.links.length], [true, 3 + turn]);
  }
});

Deno.test("connections that a message has ended are made again with no back-off, 32 times without a confirmation", async () => {
  const publish = (_, link) => link.send({ cmd: "disconnect", reasonCode: 0x95 });
  using box = await manualGateway({ mqtt: { maxInFlight: 1 }, answers: { publish } });
  const quickLinks = async () => {
    await box.postAll(...Array.from({ length: 40 }, (_, index) => `t${box.links.length}/${index}`));
    let count = 0;
    for (let lastMs = performance.now(); await nextLink(box), performance.now() - lastMs < 115 && count < 50; count++) {
      lastMs = performance.now();
    }
    return count;
  };
  assert.equal(await quickLinks(), 32);
  box.answers.publish = confirming;
  await box.runFor(10 * MINUTE, box.isDrained);
  box.answers.publish = publish;
  assert.equal(await quickLinks(), 32);
});

Deno.test("when the store opens late, the connection is made again with the session and the flights that it holds", async () => {
  using box = await manualGateway({ mqtt: { cleanSession: false } });
  await box.postAll("a");
  box.answers.connect = withSession;
  box.store.takeSavedFlights = () => [{ packetId: 9, positions: [], messages: [], isReleased: true }];
  box.store.events.emit("opened", {});
  await box.runFor(110);
  const sent = box.link.packets.slice(2).map(({ cmd, messageId }) => `${cmd} ${messageId}`);
  assert.deepEqual([box.links.length, sent], [2, ["pubrel 9", "publish 10"]]);
  box.store.state = () => '["another","broker"]';
  box.store.takeSavedFlights = () => [];
  box.store.events.emit("opened", {});
  await box.runFor(310, () => box.links.length === 5);
  assert(box.links[3].packets[0].clean);
});

Deno.test("an attempt that cannot even be begun is a loss like any other", async () => {
  using box = await manualGateway();
  box.uplink.stop();
  await box.runFor(10);
  const { settings } = box.uplink;
  let attempts = 0;
  const dial = () => assert.fail(`no socket ${++attempts}`);
  await box.uplink.configure(settings, [new KnownBroker(settings, 0, dial, () => ({}))]);
  box.uplink.start({ converse: () => undefined });
  await box.runFor(100);
  assert.equal(box.uplink.status().reason, "no socket 2");
});

Deno.test("new settings bring their own delays, and a stop leaves no timer behind", async () => {
  using box = await manualGateway({ answers: { dial: hangUp } });
  box.restart({ minReconnectDelayMs: 8000 });
  await box.runFor(3900);
  assert.equal(box.links.length, 2);
  const { setTimeout: start } = globalThis;
  let fired = 0;
  globalThis.setTimeout = (work, delayMs) => start(() => (fired++, work()), delayMs);
  await nextLink(box);
  box.uplink.stop();
  // The count of bytes is saved.
  await box.runFor(30);
  fired = 0;
  await box.runFor(MINUTE);
  assert.equal(fired, 0);
});

Deno.test("the look at the first broker ends with the connection to the second", async () => {
  using box = await manualGateway({ brokers: 2, answers: { dial: firstIs(false) } });
  await box.runFor(SECOND);
  const second = box.link;
  box.answers.dial = undefined;
  await nextLink(box);
  const look = box.link;
  second.hangUp();
  await box.runFor(1);
  assert.deepEqual([look.broker, look.isDestroyed], [0, true]);
});
