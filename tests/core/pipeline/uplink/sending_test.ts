// What the uplink sends and when, against a broker that the test plays.

import assert from "node:assert/strict";
import { metric } from "../../../../core/pipeline/points/metrics.ts";
import { STORED_DATA_PREFIX } from "../../../../core/pipeline/publish/topic.ts";
import { confirming, manualGateway } from "./manual_gateway.ts";

const post = (topic, payload, rest = {}) => ({ topic, payload, retain: false, priority: 7, ...rest });
const accepting = (properties) => (_, link) => link.accept({ properties });
const refusing = (forbidden, reasonCode = 0x87) => (packet, link) =>
  forbidden.test(packet.topic)
    ? link.send({ cmd: "puback", messageId: packet.messageId, reasonCode })
    : confirming(packet, link);
const topicsOf = (box) => box.link.all("publish").map(({ topic }) => topic);

Deno.test("the window is the smaller of the user's and the broker's, and nothing is taken beyond it", async () => {
  for (const [maxInFlight, receiveMaximum] of [[2, 3], [3, 2]]) {
    using box = await manualGateway({ mqtt: { maxInFlight }, answers: { connect: accepting({ receiveMaximum }) } });
    await box.postAll(..."aaaa");
    assert.deepEqual([box.sent(), box.store.status().inFlight], [["<0>", "<1>"], 2]);
    await box.answer(0);
    assert.deepEqual([box.sent().length, box.link.all("publish").some(({ dup }) => dup)], [3, false]);
  }
});

Deno.test("an answer that does not fit the step of its message changes nothing", async () => {
  using box = await manualGateway({ mqtt: { qos: 2 } });
  const counts = () => [box.store.status().messages, box.link.all("pubrel").length, box.uplink.status().confirmed];
  await box.postAll("a");
  box.link.send({ cmd: "puback", messageId: 77 });
  await box.answer(0, "pubcomp");
  assert.deepEqual(counts(), [1, 0, 0]);
  await box.answer(0, "pubrec");
  await box.answer(0, "pubrec", 0x87);
  await box.answer(0, "puback");
  assert.deepEqual(counts(), [1, 1, 0]);
  await box.answer(0, "pubcomp");
  assert.deepEqual([counts(), box.events], [[0, 1, 1], ["established", "published", "confirmed"]]);
});

Deno.test("a message at QoS 0 is done when it is written, and is never called confirmed", async () => {
  using box = await manualGateway({ mqtt: { qos: 0 } });
  const published = [];
  box.uplink.events.on("published", (event) => published.push(event));
  await box.postAll("#client-id/x");
  box.read("d");
  await box.runFor(10);
  assert.deepEqual([topicsOf(box), box.isDrained(), box.events.includes("confirmed")], [
    ["g/x", "a/g/d/data"],
    true,
    false,
  ]);
  assert.deepEqual(published, [{ id: 1, topic: "#client-id/x" }, { id: 2, topic: "a/g/d/data" }]);
});

Deno.test("nothing is sent while the socket is congested or the dialect pauses", async () => {
  const cases = [
    [(box, is) => box.link.stream.writableLength = is ? 1e6 : 0, (box) => box.link.stream.emit("drain")],
    [(box, is) => box.conversation.isPaused = is, (box) => box.handle.resume()],
  ];
  for (const [hold, resume] of cases) {
    using box = await manualGateway();
    hold(box, true);
    await box.postAll("a");
    assert.deepEqual(box.sent(), []);
    hold(box, false);
    resume(box);
    await box.runFor(0);
    assert.deepEqual(box.sent(), ["<0>"]);
  }
});

Deno.test("a reading would be sent first only on a connection that is sending, below QoS 2, and if it is not blocked", async () => {
  using box = await manualGateway({ answers: { publish: refusing(/no/) } });
  const would = (topic = "a", qos = 1) => box.store.consumer.wouldSendFirst(post(topic, "", { qos }));
  await box.postAll("no");
  assert.deepEqual([would(), would("a", 2), would("no")], [true, false, false]);
  box.conversation.isPaused = true;
  assert(!would());
  box.conversation.isPaused = false;
  box.answers.publish = undefined;
  await box.postAll("a");
  box.uplink.disconnect(1000);
  assert(!would());
  await box.runFor(2000);
  assert(!would());
});

Deno.test("a PUBREL with no answer is a stall, counted from when it was sent", async () => {
  using box = await manualGateway({ mqtt: { qos: 2 } });
  await box.postAll("a");
  await box.runFor(4000);
  await box.answer(0, "pubrec");
  await box.runFor(9000);
  assert.equal(box.links.length, 1);
  await box.runFor(15_000, () => box.events.includes("lost"));
  assert.match(box.uplink.status().reason, /leaves messages unanswered/);
});

Deno.test("each answer puts the congestion timeout off, which is checked four times as often", async () => {
  using box = await manualGateway({ mqtt: { congestionTimeoutMs: 200 } });
  await box.postAll(..."aaaa");
  for (let index = 0; index < 3; index++) await box.runFor(140).then(() => box.answer(index));
  await box.runFor(180);
  assert(box.uplink.isConnected);
  await box.runFor(65);
  assert(box.events.includes("lost"));
});

Deno.test("the rate limit counts each part of a reading and each message once, and spares urgent ones", async () => {
  const mqtt = { encoding: "plain", rateLimit: { perSecond: 10 } };
  using box = await manualGateway({ mqtt, answers: { publish: confirming } });
  await box.runFor(9);
  box.read("d", 3);
  await box.runFor(250);
  for (const priority of [5, 4, 4, 5]) box.store.append(post(`p${priority}`, "", { priority }), "now");
  await box.runFor(230);
  const sent = box.link.all("publish").map(({ topic, atMs }) =>
    `${topic.split("/").at(-1)} ${Math.floor(atMs / 50) * 50}`
  );
  assert.deepEqual(sent, ["x 0", "y 100", "z 200", "p4 250", "p4 250", "p5 300", "p5 400"]);
});

Deno.test("a busy broker gets the message again after a pause, as a new one, and then fewer at a time", async () => {
  using box = await manualGateway();
  await box.postAll(..."aaaa");
  for (let index = 0; index < 4; index++) await box.answer(index, "puback", 0x97);
  assert.equal(box.sent().length, 4);
  assert.match(box.uplink.status().reason, /^nothing is getting through, and the queue is kept: .*Quota exceeded/);
  await box.runFor(220);
  assert.deepEqual([box.sent().slice(4), box.link.all("publish")[4].dup], [["<0>", "<1>"], false]);
});

Deno.test("a batch leaves when it is due, before a later post, and after a more urgent one", async () => {
  using box = await manualGateway({ mqtt: { batch: { maxMs: 700 } }, answers: { publish: confirming } });
  const marks = () => box.sent().map((payload) => payload.match(/\d(?=>)/g).join(""));
  box.read("d", 1);
  await box.runFor(300);
  box.read("d", 1);
  box.store.append(post("a", "<9>", { priority: 1 }), "now");
  await box.runFor(395);
  assert.deepEqual(marks(), ["9"]);
  await box.runFor(10);
  assert.deepEqual([marks(), box.uplink.status().confirmed], [["9", "01"], 3]);
  box.read("d", 1);
  await box.postAll("a");
  assert.deepEqual(marks().slice(2), ["2", "3"]);
});

Deno.test("a batch that is being gathered goes back to the store when the connection ends or the topics change", async () => {
  for (const interrupt of [(box) => box.link.hangUp(), (box) => box.uplink.reshape()]) {
    using box = await manualGateway({ mqtt: { batch: { maxMs: 700 } }, answers: { publish: confirming } });
    box.read("d", 1);
    await box.runFor(10);
    assert.equal(box.store.status().inFlight, 1);
    interrupt(box);
    assert.equal(box.store.status().inFlight, 0);
    await box.runFor(1000);
    assert.equal(box.sent().length, 1);
  }
});

Deno.test("batches grow again after a rejection, once enough have been accepted", async () => {
  using box = await manualGateway({ mqtt: { batch: { maxMs: 100 } } });
  const read = async (count) => {
    for (let index = 0; index < count; index++) box.read("d", 1);
    await box.runFor(200);
  };
  await read(2);
  box.answers.publish = confirming;
  await box.answer(0, "puback", 0x95);
  await read(2);
  await read(2);
  assert.deepEqual(box.sent().map((payload) => JSON.parse(payload).length), [2, 1, 1, 1, 1, 2]);
});

Deno.test("what the dialect sends itself is confirmed by the answer to the next ping, ten pings a second at most", async () => {
  const sent = [];
  let drained = 0;
  const conversation = { send: ({ payload }) => void sent.push(payload), drained: () => drained++ };
  using box = await manualGateway({ conversation, mqtt: { congestionTimeoutMs: 400 } });
  await box.runFor(10);
  box.answers.pingreq = undefined;
  const add = async (payload, qos = 0) => {
    box.store.append(post(`${STORED_DATA_PREFIX}d`, payload, { qos }), "now");
    await box.runFor(10);
  };
  const countsAfter = async (ms) => {
    await box.runFor(ms);
    return [box.link.all("pingreq").length, box.store.status().messages];
  };
  for (const payload of "ab") await add(payload);
  assert.deepEqual([sent, await countsAfter(50), drained > 0], [["a", "b"], [2, 2], true]);
  assert.deepEqual(await countsAfter(250), [3, 2]);
  box.link.send({ cmd: "pingresp" });
  assert.deepEqual([await countsAfter(200), box.links.length], [[3, 1], 1]);
  box.answers.pingreq = (_, link) => link.send({ cmd: "pingresp" });
  box.link.fail("EHOSTUNREACH");
  assert.deepEqual([await countsAfter(200), sent.length, box.uplink.status().confirmed], [[2, 0], 3, 2]);
  await add("own", 1);
  assert.deepEqual([box.sent(), sent.length], [["own"], 3]);
});

Deno.test("the dialect is told that all has been sent only when nothing waits, and of each chance to write", async () => {
  const told = [];
  const conversation = { drained: () => told.push("drained"), writable: () => told.push("writable") };
  using box = await manualGateway({ conversation, mqtt: { maxInFlight: 1 } });
  const toldNow = () => (told.length = 0, box.handle.resume(), told.join());
  await box.postAll("a", "a");
  assert.equal(toldNow(), "writable");
  await box.answer(0);
  assert.equal(toldNow(), "writable,drained");
  await box.answer(1, "puback", 0x97);
  assert.equal(toldNow(), "writable");
});

Deno.test("a message that the dialect or the broker's limit rules out is set aside with the reason", async () => {
  const own = post(`${STORED_DATA_PREFIX}d`, "", { qos: 0 });
  const cases = [
    [{}, own, /mqtt\.encoding has changed/],
    [{ send: () => "it is odd" }, own, /is set aside: it is odd/],
    [{ send: () => assert.fail("no way") }, own, /it cannot be encoded: no way/],
    [{}, post("a", "x".repeat(200)), /message 1 on a is set aside: it is over the broker's limit of 100 bytes/],
  ];
  for (const [conversation, message, reason] of cases) {
    using box = await manualGateway({ conversation, answers: { connect: accepting({ maximumPacketSize: 100 }) } });
    box.store.append(message, "now");
    await box.runFor(100);
    assert.deepEqual([box.store.status().setAside, box.events], [1, ["established"]]);
    assert.match(box.logLines.join("\n"), reason);
    box.answers.connect = accepting({});
    box.conversation.send = () => {};
    box.answers.publish = confirming;
    box.link.hangUp();
    assert(await box.runFor(200, box.isDrained));
  }
});

Deno.test("the status names the oldest rejected topic, and counts the others", async () => {
  using box = await manualGateway({ answers: { publish: refusing(/no/) } });
  const reasonAfter = async (
    ...topics
  ) => (await box.postAll(...topics), await box.runFor(50), box.uplink.status().reason);
  box.read("no");
  assert.match(await reasonAfter(), /^nothing is getting through/);
  assert.match(box.logLines.join("\n"), /message 1 on a\/g\/no\/data is kept back: the broker refuses it/);
  assert.match(await reasonAfter("a"), /^messages on a\/g\/no\/data are kept back: the broker refuses it: Not auth/);
  assert.match(await reasonAfter("no/2", "no/3", "a"), /^messages on a\/g\/no\/data and 2 other topics are kept/);
  assert(box.store.consumer.wouldSetAside(post("no/2", "")));
});

Deno.test("rejected topics are forgotten when the topics change, when the user settles them, and with new settings", async () => {
  const cases = [
    (box) => box.uplink.reshape(),
    (box) => box.store.settleSetAside("drop"),
    (box) => box.restart(),
  ];
  for (const forget of cases) {
    using box = await manualGateway({ answers: { publish: refusing(/no/) } });
    await box.postAll("no");
    box.answers.publish = confirming;
    forget(box);
    await box.runFor(600);
    assert.deepEqual([box.isDrained(), box.uplink.status().reason], [true, null]);
  }
});

Deno.test("no other message is in flight with a probe that could cost the connection", async () => {
  using box = await manualGateway();
  await box.postAll("no", "a", "a");
  await box.answer(0, "puback", 0x87);
  await box.answer(1);
  await box.postAll("a");
  assert.deepEqual(box.sent(), ["<0>", "<1>", "<2>"]);
  await box.answer(2);
  assert.deepEqual([box.sent().slice(3), box.store.status().inFlight], [["<0>"], 1]);
  await box.answer(3, "puback", 0x87);
  assert.deepEqual([box.sent().slice(4), box.store.status().setAside], [["<3>"], 1]);
});

Deno.test("a rejected part becomes a message of its own, and later readings do not try that part", async () => {
  using box = await manualGateway({ mqtt: { encoding: "plain" }, answers: { publish: refusing(/y$/) } });
  const parts = () => topicsOf(box).map((topic) => topic.at(-1)).join("");
  box.read("d", 3);
  await box.runFor(200);
  assert.deepEqual([parts(), box.events.filter((name) => name === "confirmed").length], ["xyzy", 1]);
  box.read("d", 3);
  await box.runFor(200);
  assert.deepEqual([parts().slice(4).replace("y", ""), box.store.status().setAside], ["xz", 2]);
});

Deno.test("a reading whose rejected parts have no room in the store is set aside whole, and probed", async () => {
  const limits = { maxMessages: 1 };
  using box = await manualGateway({ mqtt: { encoding: "plain" }, limits, answers: { publish: refusing(/y$/) } });
  box.read("d", 2);
  await box.runFor(200);
  assert.deepEqual([box.store.status().messages, box.store.status().setAside], [0, 1]);
  box.answers.publish = confirming;
  assert(await box.runFor(10_000, box.isDrained));
});

Deno.test("a store that fails to list what is set aside is asked again, with a warning", async () => {
  using box = await manualGateway({ answers: { publish: refusing(/no/) } });
  await box.postAll("no", "a");
  await box.runFor(100);
  const { setAsideSources } = box.store;
  box.store.setAsideSources = () => Promise.reject(new Error("I/O error"));
  box.uplink.reshape();
  await box.runFor(600);
  assert.match(box.logLines.join("\n"), /cannot retry the messages that were set aside: I\/O error/);
  Object.assign(box.store, { setAsideSources });
  box.answers.publish = confirming;
  assert(await box.runFor(2000, box.isDrained));
});

Deno.test("a reading with more parts than a message has packet ids goes at QoS 1, with a warning if 2 was asked for", async () => {
  for (const [qos, parts, expected] of [[2, 4, [2, false]], [2, 5, [1, true]], [1, 5, [1, false]]]) {
    using box = await manualGateway({ mqtt: { encoding: "plain", qos }, lastPacketId: 10 });
    box.read("d", parts);
    await box.runFor(1100);
    assert.deepEqual([box.link.all("publish")[0].qos, /more than 4 topics goes at QoS 1/.test(box.logLines)], expected);
  }
});

Deno.test("new settings shape anew what has no record, and leave a recorded flight its packet id", async () => {
  using box = await manualGateway({ mqtt: { cleanSession: false } });
  for (const qos of [1, 2]) box.store.append(post("a", `${qos}`, { qos }), "now");
  await box.runFor(20);
  box.answers.connect = (_, link) => link.accept({ sessionPresent: true });
  box.restart();
  await box.runFor(1100);
  const sent = box.link.all("publish").map(({ payload, messageId, dup }) => [`${payload}`, messageId, dup]);
  assert.deepEqual(sent, [["2", 2, true], ["1", 3, false]]);
});

Deno.test("a listener may end the connection while messages are being sent", async () => {
  using box = await manualGateway();
  box.conversation.drained = () => assert(box.uplink.isConnected);
  box.uplink.events.on("published", () => box.handle.leaveBroker("enough"));
  await box.postAll("a", "a");
  assert.deepEqual([box.sent(), box.store.status().inFlight, box.uplink.status().reason], [["<0>"], 0, "enough"]);
});

Deno.test("new settings bring their own window, and forget what was learnt about the broker's", async () => {
  using box = await manualGateway({ mqtt: { maxInFlight: 2 } });
  await box.postAll(..."aaaa");
  await box.answer(0, "puback", 0x97);
  box.restart({ maxInFlight: 3 });
  await box.runFor(1100);
  assert.deepEqual([box.links.length, box.sent()], [2, ["<0>", "<1>", "<2>"]]);
});

Deno.test("a broker that has been busy is sent messages at the rate that it has taken", async () => {
  using box = await manualGateway({ answers: { publish: confirming } });
  await box.postAll(..."a".repeat(20));
  box.answers.publish = undefined;
  await box.postAll("a");
  await box.answer(20, "puback", 0x97);
  box.answers.publish = confirming;
  await box.postAll(..."a".repeat(20));
  await box.runFor(1000);
  const [before, last] = box.link.all("publish").slice(-2);
  assert.equal(Math.round(1000 / (last.atMs - before.atMs)), 14);
});

Deno.test("a message whose topic is rejected while it waits to go again is not sent, and is the newer probe", async () => {
  using box = await manualGateway();
  await box.postAll("no", "no", "no");
  await box.answer(2, "puback", 0x97);
  box.answers.publish = refusing(/no/, 0x99);
  for (const index of [0, 1]) await box.answer(index, "puback", 0x99);
  await box.runFor(900);
  assert.deepEqual([box.sent().length, box.store.status().inFlight], [3, 0]);
  await box.runFor(8000, () => box.sent().length === 7);
  assert.deepEqual(box.sent().slice(3), ["<0>", "<0>", "<0>", "<2>"]);
});

Deno.test("what is set aside is probed as soon as the store has listed it, and comes back even at QoS 0", async () => {
  const connect = accepting({ maximumPacketSize: 100 });
  using box = await manualGateway({ mqtt: { qos: 0 }, answers: { connect } });
  for (const mark of "ab") box.store.append(post("a", mark.repeat(200)), "now");
  await box.runFor(100);
  box.answers.connect = accepting({});
  box.restart();
  await box.runFor(100);
  assert.deepEqual([box.sent().map(([mark]) => mark), box.isDrained()], [["a", "b"], true]);
});

Deno.test("when the user drops all that is set aside, the packet ids that it has kept are released", async () => {
  const connect = (_, link) => link.accept({ sessionPresent: link.packets[0].atMs > 10 });
  const publish = (packet, link) =>
    packet.topic === "no" ? link.send({ cmd: "disconnect", reasonCode: 0x87 }) : confirming(packet, link);
  const pubrel = ({ messageId }, link) => link.send({ cmd: "pubcomp", messageId, reasonCode: 0 });
  using box = await manualGateway({ mqtt: { qos: 2 }, answers: { connect, publish, pubrel } });
  await box.postAll("no");
  await box.runFor(300);
  await box.postAll("a");
  await box.runFor(500);
  assert.deepEqual([box.store.status().setAside, box.link.all("pubrel")], [1, []]);
  box.store.settleSetAside("drop");
  await box.runFor(100);
  assert.deepEqual(box.link.all("pubrel").map(({ messageId }) => messageId), [1]);
});

Deno.test("a message goes at QoS 1 if it or its record cannot be on disk", async () => {
  for (const spoil of [{ canRecord: { value: false } }, { isOnDisk: { value: () => false } }]) {
    using box = await manualGateway({ mqtt: { qos: 2 } });
    Object.defineProperties(box.store, spoil);
    await box.postAll("a");
    assert.equal(box.link.all("publish")[0].qos, 1);
  }
});

Deno.test("what the dialect has sent on a lost connection is not confirmed by a ping on the next", async () => {
  using box = await manualGateway({ conversation: { send: () => {} }, answers: { pingreq: undefined } });
  for (const payload of "ab") {
    box.store.append(post(`${STORED_DATA_PREFIX}d`, payload, { qos: 0 }), "now");
    await box.runFor(10);
  }
  box.answers.pingreq = (_, link) => link.send({ cmd: "pingresp" });
  box.link.fail("EHOSTUNREACH");
  await box.runFor(200);
  assert.deepEqual([box.isDrained(), box.uplink.status().confirmed], [true, 2]);
});

Deno.test("an alarm's later change is stored and sent again after an earlier one has arrived behind it", async () => {
  using box = await manualGateway({ answers: { publish: confirming } });
  for (const sequence of [2n, 1n]) {
    const metrics = [metric("name", "string", "hot"), metric("sequence", "int64", sequence)];
    box.publisher.publish("d", "alarm", { sentOn: Date.now(), metrics });
    await box.runFor(100);
  }
  assert.deepEqual(box.sent().map((payload) => Number(JSON.parse(payload).metrics.sequence)), [2, 1, 2]);
});
