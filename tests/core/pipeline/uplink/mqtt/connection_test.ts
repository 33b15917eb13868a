// One connection by itself, against a broker that the test plays.

import assert from "node:assert/strict";
import { setImmediate } from "node:timers/promises";
import { Connection } from "../../../../../core/pipeline/uplink/mqtt/connection.ts";
import { MAX_INBOUND_BYTES } from "../../../../../core/pipeline/uplink/mqtt/inbound_packets.ts";
import { Pings } from "../../../../../core/pipeline/uplink/mqtt/pings.ts";
import { describeReason, sendsElsewhere } from "../../../../../core/pipeline/uplink/mqtt/reasons.ts";
import { virtualTime } from "../../../../support/virtual_time.ts";
import { manualLink } from "../manual_link.ts";

const OPTIONS = { version: 5, clientId: "g", keepAliveSeconds: 8, isClean: true, timeoutMs: 5000 };
const KIB = 1024;
const publication = (qos, bytes = 1, retain = false) => ({ topic: "t", payload: "x".repeat(bytes), qos, retain });

/** A connection that has got as far as `stage`. `told` has its events, but for "writable", which is counted. */
async function connected({ stage = "accepted", connack = {}, unreleased = new Set(), ...options } = {}) {
  const time = virtualTime(0);
  const box = { told: [], writable: 0, pass: (ms = 0) => time.run(performance.now() + ms) };
  const note = (name) => (...args) => box.told.push([name, ...args.filter((each) => each !== undefined)]);
  const events = Object.fromEntries(["accepted", "acknowledged", "arrived", "discarded"].map((n) => [n, note(n)]));
  const lost = (loss) => box.told.push(["lost", box.loss = loss]);
  const dial = (opened) => (box.link = manualLink(opened)).stream;
  const connection = new Connection(dial, { ...OPTIONS, ...options }, unreleased, {
    ...events,
    lost,
    writable: () => box.writable++,
  });
  if (stage !== "dialling") await box.pass(0, box.link.open());
  if (stage === "accepted") box.link.accept(connack);
  box.told.length = box.writable = 0;
  return Object.assign(box, { connection, [Symbol.dispose]: () => time[Symbol.dispose]() });
}

Deno.test("CONNECT goes out only once the stream has opened, and not if the attempt is over by then", async () => {
  const will = publication(1);
  for (const [isClean, password] of [[true, undefined], [false, "secret"]]) {
    using box = await connected({ stage: "dialling", username: "me", password, will, isClean });
    await box.pass(4999);
    assert.equal(box.link.writes, 0);
    await box.pass(0, box.link.open());
    const [connect] = box.link.packets;
    assert.deepEqual(
      [connect.password?.toString(), `${connect.will.payload}`, connect.properties.sessionExpiryInterval],
      [password, "x", isClean ? 0 : 2 ** 32 - 1],
    );
  }
  using box = await connected({ stage: "dialling" });
  await box.pass(5000);
  await box.pass(0, box.link.open());
  assert.deepEqual([box.loss.reason, box.link.writes, box.link.isDestroyed], ["no answer within 5000 ms", 0, true]);
});

Deno.test("a loss is the broker's doing only if it has closed or reset a stream that was open", async () => {
  const cases = [
    ["dialling", (link) => link.hangUp(), false],
    ["opened", (link) => link.hangUp(), true],
    ["accepted", (link) => link.stream.emit("close"), true],
    ["accepted", (link) => link.fail("ECONNRESET"), true],
    ["accepted", (link) => link.fail("EPIPE"), true],
    ["accepted", (link) => link.fail("EHOSTUNREACH"), false],
  ];
  for (const [stage, end, isByBroker] of cases) {
    using box = await connected({ stage });
    end(box.link);
    box.link.hangUp();
    box.link.send({ cmd: "puback", messageId: 1 });
    box.link.stream.emit("drain");
    await box.pass(60_000);
    assert.deepEqual([box.told.length, box.writable, box.loss.stage, box.loss.isByBroker], [1, 0, stage, isByBroker]);
  }
});

Deno.test("a refusal, a DISCONNECT and each kind of nonsense end the connection with a reason", async () => {
  const properties = { reasonString: "go away" };
  const cases = [
    [{ stage: "opened", version: 4 }, { cmd: "connack", returnCode: 4 }, /refused the connection: Bad user name/, 4],
    [{ stage: "opened" }, { cmd: "connack", reasonCode: 0x8a, properties }, /Banned \(it says "go away"\)$/, 0x8a],
    [{ stage: "opened" }, [0x20, 2, 0, 1], /does not speak MQTT 5/, 1],
    [{ stage: "opened" }, { cmd: "pingresp" }, /unexpected packet type 13/],
    [{}, { cmd: "connack", reasonCode: 0 }, /unexpected packet type 2/],
    [{}, { cmd: "disconnect", reasonCode: 0x8e }, /disconnected: Session taken over\. Another client/, 0x8e],
    [{}, { cmd: "disconnect", reasonCode: 0 }, /disconnected: Unspecified error$/, 0x80],
    [{}, { cmd: "pingreq" }, /unexpected packet type 12/],
    [{}, [0x40, 1, 0], /has no packet id/],
    [{}, [0x30, 1, 0], /does not speak MQTT: /],
    [{}, [0x90, 0xff, 0xff, 0x7f, ...new Uint8Array(70_000)], /a packet is too long/],
  ];
  for (const [options, packet, reason, code] of cases) {
    using box = await connected(options);
    if (Array.isArray(packet)) box.link.sendBytes(packet);
    else box.link.send(packet);
    assert.match(box.loss.reason, reason);
    assert.deepEqual([box.loss.code, box.loss.isByBroker], [code, code !== undefined]);
  }
});

Deno.test("the limits are the lower of the user's and the broker's, and a message is lowered to them", async () => {
  const cases = [
    [{}, {}, [65_535, Infinity, 2, true]],
    [{ maxPacketBytes: 2000, maxQos: 0 }, { maximumPacketSize: 3000, maximumQoS: 1 }, [65_535, 2000, 0, true]],
    [{}, { receiveMaximum: 3, maximumPacketSize: 3000, maximumQoS: 1, retainAvailable: false }, [3, 3000, 1, false]],
    [{}, { retainAvailable: false }, [65_535, Infinity, 2, false]],
  ];
  for (const [options, properties, limits] of cases) {
    using box = await connected({ ...options, connack: { properties } });
    assert.deepEqual(Object.values(box.connection.limits), limits);
    for (const retain of [true, false]) box.connection.publish(publication(2, 1, retain), 1);
    assert.equal(box.connection.publish(publication(0, 2999), 1), limits[1] === Infinity);
    await box.pass();
    const flags = box.link.all("publish").slice(0, 2).map(({ qos, retain }) => [qos, retain]);
    assert.deepEqual([flags, box.link.writes], [[[limits[2], limits[3]], [limits[2], false]], 2]);
  }
});

Deno.test("an acknowledgement comes with its code and the broker's text, and is followed by room to write", async () => {
  using box = await connected();
  box.link.sendBytes([0x40, 2, 1, 2, 0x50, 3, 0, 3, 0x10, 0x70, 2, 0, 3]);
  box.link.send({ cmd: "puback", messageId: 4, reasonCode: 0x87, properties: { reasonString: "no" } });
  box.link.send({ cmd: "puback", messageId: 5, reasonCode: 0, properties: { reasonString: "yes" } });
  box.link.stream.emit("drain");
  assert.deepEqual(box.told.map(([, ...args]) => args), [[4, 258, 0], [5, 3, 16], [7, 3, 0], [4, 4, 0x87, "no"], [
    4,
    5,
    0,
  ]]);
  assert.equal(box.writable, 4);
});

Deno.test("the connection's own messages share the broker's window, and go at QoS 0 when it is full", async () => {
  using box = await connected({ connack: { properties: { receiveMaximum: 2, maximumPacketSize: 100 } } });
  const { connection, link } = box;
  const answers = [];
  const qosOfOwn = async (qos = 1) => {
    assert(connection.publishOnce(publication(qos), (...answer) => answers.push(answer)));
    await box.pass();
    const sent = link.packets.at(-1);
    assert.equal(connection.inFlightLimit, 2 - sent.qos);
    for (let turn = 0; turn < 2 * sent.qos; turn++) link.send({ cmd: "puback", messageId: sent.messageId });
    return sent.qos;
  };
  link.send({ cmd: "puback", messageId: 9 });
  assert.deepEqual([connection.publishOnce(publication(1, 100)), connection.inFlightLimit], [false, 2]);
  connection.publish(publication(0), 1);
  connection.publish(publication(2), 60_000);
  assert.deepEqual([await qosOfOwn(0), await qosOfOwn(), await qosOfOwn(), answers.length], [0, 1, 1, 2]);
  for (const [cmd, reasonCode, qos] of [["puback", 0, 1], ["pubrec", 0x87, 1], ["pubcomp", 0, 1], ["pubrec", 0, 0]]) {
    connection.publish(publication(2), 2);
    assert.equal(await qosOfOwn(), 0);
    link.send({ cmd, messageId: 2, reasonCode });
    assert.equal(await qosOfOwn(), qos, `${cmd} ${reasonCode}`);
  }
  assert.equal(box.told.length, 5);
});

Deno.test("the connection's own packet ids stay above those of stored messages when they wrap", async () => {
  using box = await connected();
  for (let count = 0; count < 5536; count++) box.connection.publishOnce(publication(1));
  await box.pass();
  const ids = box.link.all("publish").map(({ messageId }) => messageId);
  assert.deepEqual([ids[0], ids[1], ...ids.slice(-2)], [60_001, 60_002, 65_535, 60_001]);
});

Deno.test("a subscription and its end are each answered once, with no code if the connection ends first", async () => {
  using box = await connected({ version: 4 });
  const { connection, link } = box;
  const answers = [];
  connection.subscribe("a", 1, (code) => answers.push(["a", code]));
  connection.unsubscribe("b", (code) => answers.push(["b", code]));
  connection.subscribe("c", 1, (code) => answers.push(["c", code]));
  await box.pass();
  const [, first, second] = link.packets;
  assert.deepEqual([first.subscriptions, second.unsubscriptions], [[{ topic: "a", qos: 1 }], ["b"]]);
  link.send({ cmd: "unsuback", messageId: second.messageId });
  link.send({ cmd: "suback", messageId: first.messageId, granted: [1] });
  link.hangUp();
  assert.deepEqual(answers, [["b", 0], ["a", 1], ["c", undefined]]);
});

Deno.test("an inbound message is acknowledged by its QoS, and at QoS 2 is new again after its release", async () => {
  for (const sessionPresent of [true, false]) {
    using box = await connected({ version: 4, unreleased: new Set([7]), connack: { sessionPresent } });
    const arrives = (qos, messageId, payload = "x") => {
      box.link.send({ cmd: "publish", topic: "t", payload, qos, messageId });
      return box.told.splice(0).map(([name]) => name).join();
    };
    assert.equal(arrives(2, 7), sessionPresent ? "" : "arrived");
    assert.deepEqual([arrives(0), arrives(1, 7), arrives(2, 7)], ["arrived", "arrived", ""]);
    box.link.send({ cmd: "pubrel", messageId: 7 });
    assert.equal(arrives(2, 7), "arrived");
    for (const qos of [0, 1]) assert.equal(arrives(qos, 300, "x".repeat(MAX_INBOUND_BYTES)), "discarded");
    await box.pass();
    assert.equal(
      box.link.packets.slice(1).map(({ cmd, messageId }) => `${cmd} ${messageId}`).join(),
      "pubrec 7,puback 7,pubrec 7,pubcomp 7,pubrec 7,puback 300",
    );
  }
});

Deno.test("an idle connection pings at three quarters of the keep-alive, which the broker may set", async () => {
  for (const [properties, expectedMs] of [[{}, [6000, 12_000]], [{ serverKeepAlive: 16 }, [12_000]]]) {
    using box = await connected({ connack: { properties } });
    for (let second = 0; second < 13; second++) {
      await box.pass(1000);
      box.link.send({ cmd: "pingresp" });
    }
    assert.deepEqual([box.link.all("pingreq").map(({ atMs }) => atMs), box.told], [expectedMs, []]);
  }
});

Deno.test("a broker that says nothing is pinged once while messages go out, and given up at 1.5 keep-alives", async () => {
  for (const [bytes, endMs] of [[1, 12_000], [4200, 16_000]]) {
    using box = await connected();
    box.connection.publish(publication(1, bytes), 1);
    while (box.loss === undefined && performance.now() < 60_000) await box.pass(1000, box.connection.release(1));
    assert.deepEqual([box.link.all("pingreq").map(({ atMs }) => atMs), performance.now()], [[6000], endMs]);
    assert.match(box.loss.reason, /nothing has come from the broker for 12 s/);
  }
});

Deno.test("a ping follows every 8 KiB that bring no answer, and sending waits while 128 KiB have none", async () => {
  using box = await connected();
  const { connection, link } = box;
  const pingsAfter = async (qos, bytes, count) => {
    for (let turn = 0; turn < count; turn++) connection.publish(publication(qos, bytes), 1);
    await box.pass();
    return [link.all("pingreq").length, connection.isCongested];
  };
  assert.deepEqual(await pingsAfter(1, 4 * KIB, 40), [0, false]);
  assert.deepEqual(await pingsAfter(1, 8 * KIB, 1), [1, false]);
  assert.deepEqual(await pingsAfter(0, 4 * KIB, 31), [16, false]);
  assert.deepEqual(await pingsAfter(0, 4 * KIB, 1), [17, true]);
  for (let turn = 0; turn < 2; turn++) link.send({ cmd: "pingresp" });
  assert(!connection.isCongested);
});

Deno.test("256 KiB that are unsent are congestion, whose end is announced even if the socket takes them whole", async () => {
  for (const [bytes, isCongested] of [[50 * KIB, false], [60 * KIB, true]]) {
    using box = await connected();
    box.link.stream.writableLength = 200 * KIB;
    box.connection.publish(publication(1, bytes), 1);
    assert.equal(box.connection.isCongested, isCongested);
    await box.pass();
    await setImmediate();
    assert.equal(box.writable, Number(isCongested));
  }
});

Deno.test("closing sends what is gathered and DISCONNECT, and waits a second for the broker to close", async () => {
  for (const closesAfterMs of [10, 1000]) {
    using box = await connected();
    const { connection, link } = box;
    connection.release(1);
    connection.close(4);
    connection.ping();
    await box.pass(closesAfterMs - 1);
    assert.deepEqual(link.packets.slice(1).map(({ cmd, reasonCode }) => [cmd, reasonCode]), [["pubrel", 0], [
      "disconnect",
      4,
    ]]);
    assert.deepEqual([link.isEnded, link.isDestroyed], [true, false]);
    if (closesAfterMs < 1000) link.stream.emit("close");
    await box.pass(1);
    assert.deepEqual([link.isDestroyed, box.told], [true, []]);
  }
  using box = await connected({ stage: "opened" });
  await box.connection.close();
  assert.deepEqual([box.link.packets.length, box.link.isEnded, box.link.isDestroyed], [1, false, true]);
});

Deno.test("the silence that is allowed follows what is ahead of the next answer, and the link's speed", () => {
  const pings = new Pings();
  pings.wrote(100, true);
  assert.equal(pings.allowanceMs, 0);
  for (const [bytes, isAnswered] of [[1024, true], [500, true], [400, false], [400, false]]) {
    pings.wrote(bytes, isAnswered);
  }
  pings.sent(0);
  pings.wrote(1024 + 16_000, true);
  assert.equal(pings.allowanceMs, 1000);
  pings.answer(1);
  assert.equal(pings.allowanceMs, 20_000);
  for (const [takesMs, allowanceMs] of [[1064, 16_000], [100_000, 20_000], [0, 16_000 / 1064]]) {
    pings.sent(500);
    pings.answer(500 + takesMs);
    pings.wrote(1024 + 16_000, true);
    assert.equal(pings.allowanceMs, allowanceMs);
  }
});

Deno.test("an unknown code is shown as a number, a broker's text is cut short, and two codes send elsewhere", () => {
  assert.equal(describeReason(0xee, "x".repeat(300)), `reason code 0xee (it says "${"x".repeat(200)}")`);
  assert.deepEqual([undefined, 0x9b, 0x9c, 0x9d].map(sendsElsewhere), [false, false, true, true]);
});

Deno.test("a stored message takes a place in the broker's window, and an answered one of the connection's none", async () => {
  using box = await connected({ connack: { properties: { receiveMaximum: 1 } } });
  const { connection, link } = box;
  connection.publishOnce(publication(1));
  link.send({ cmd: "puback", messageId: 60_001 });
  connection.publishOnce(publication(1));
  link.send({ cmd: "puback", messageId: 60_002 });
  connection.publish(publication(1), 1);
  connection.publishOnce(publication(1));
  await box.pass();
  assert.deepEqual(link.all("publish").map(({ qos }) => qos), [1, 1, 1, 0]);
});
