import assert from "node:assert/strict";
import { DatabaseSync } from "node:sqlite";
import { tempDirectory, until } from "../../../support/basics.ts";
import { testGateway } from "../../../support/gateway.ts";
import { scriptedBroker } from "../../../support/scripted_broker.ts";
import { openService } from "./support.ts";

const QUIET = { lifecycle: false, commands: false };
const connack = (client, rest) =>
  !client.send({ cmd: "connack", returnCode: 0, reasonCode: 0, sessionPresent: false, ...rest });
const exchange = (packets) =>
  packets.filter(({ cmd }) => cmd === "publish" || cmd === "pubrel")
    .map(({ cmd, messageId, payload, dup }) => `${cmd} ${messageId} ${payload ?? ""}${dup ? " again" : ""}`.trim());

/** Leaves message a with its PUBREL unanswered, and message b with its PUBLISH unanswered. */
async function stopMidway(directory, state) {
  const broker = await scriptedBroker(({ cmd, payload }, client) => {
    if (cmd === "connect") return connack(client, { sessionPresent: state.hasSession });
    return state.isStuck && (cmd === "pubrel" || `${payload}` === "b");
  });
  await using service = await openService(directory, { url: broker.url, qos: 2, ...QUIET });
  for (const payload of "ab") await service.publish("t", payload);
  await until("three packets", () => exchange(broker.packets).length === 3);
  await service.disconnect(0);
  state.isStuck = false;
  broker.packets.length = 0;
  return broker;
}

Deno.test("after a restart, a persistent session goes on with the same packet ids from the same step", async () => {
  using directory = tempDirectory();
  const state = { isStuck: true, hasSession: false };
  await using broker = await stopMidway(directory, state);
  state.hasSession = true;
  await using service = await openService(directory, { url: broker.url, qos: 2, ...QUIET });
  await service.drained();
  assert.deepEqual(exchange(broker.packets), ["pubrel 1", "publish 2 b again", "pubrel 2"]);
  assert.equal(broker.of("connect")[0].clean, false);
});

for (const [republishInFlight, payloads, dropped] of [[true, ["a", "b"], []], [false, [], [1, 2]]]) {
  Deno.test(`if the broker has lost the session, republishInFlight: ${republishInFlight} decides`, async () => {
    using directory = tempDirectory();
    await using broker = await stopMidway(directory, { isStuck: true, hasSession: false });
    await using service = await openService(directory, { url: broker.url, qos: 2, republishInFlight, ...QUIET });
    await service.drained();
    assert.deepEqual([broker.payloads(), await service.ids("dropped")], [payloads, dropped]);
  });
}

Deno.test("each step of QoS 2 is on disk before the broker hears of it", async () => {
  using directory = tempDirectory();
  const seen = [];
  await using broker = await scriptedBroker(({ cmd, messageId }) => {
    if (cmd !== "publish" && cmd !== "pubrel") return;
    using database = new DatabaseSync(directory.file("store.db"), { readOnly: true });
    seen.push(
      `${cmd} ${database.prepare("SELECT released FROM flights WHERE packet_id = ?").get(messageId)?.released}`,
    );
  });
  await using service = await openService(directory, { url: broker.url, qos: 2, ...QUIET });
  await Promise.all(Array.from({ length: 50 }, () => service.publish("t", "")));
  await service.drained();
  assert.deepEqual([[...new Set(seen)], seen.length], [["publish 0", "pubrel 1"], 100]);
});

Deno.test("a session that the store knows nothing of is wiped before any message is sent", async () => {
  using directory = tempDirectory();
  let hasSession = true;
  await using broker = await scriptedBroker(({ cmd, clean }, client) =>
    cmd === "connect" && connack(client, { sessionPresent: hasSession &&= !clean })
  );
  await using service = await openService(directory, { url: broker.url, qos: 2, ...QUIET });
  await service.publish("t", "a");
  await service.drained();
  assert.deepEqual([broker.of("connect").map(({ clean }) => clean), broker.payloads()], [[false, true, false], ["a"]]);
});

Deno.test("MQTT 5: the broker's limits are kept, and what it refuses is set aside", async () => {
  using directory = tempDirectory();
  const properties = { maximumPacketSize: 2000, maximumQoS: 1, retainAvailable: false, receiveMaximum: 1 };
  let [unconfirmed, mostUnconfirmed, quotaRefusals] = [0, 0, 1];
  await using broker = await scriptedBroker(({ cmd, topic, messageId }, client) => {
    if (cmd === "connect") return connack(client, { properties });
    if (cmd !== "publish") return;
    mostUnconfirmed = Math.max(mostUnconfirmed, ++unconfirmed);
    const reasonCode = topic === "forbidden" ? 0x87 : topic === "busy" && quotaRefusals-- > 0 ? 0x97 : 0x10;
    return setTimeout(() => (unconfirmed--, client.send({ cmd: "puback", messageId, reasonCode })), 5);
  });
  await using service = await openService(directory, { url: broker.url, version: 5, ...QUIET });
  const posts = [["t", "x".repeat(2000)], ["forbidden", "a"], ["busy", "b"], ["t", "c", { qos: 2, retain: true }]];
  await Promise.all(posts.map((post) => service.publish(...post)));
  await service.drained();
  assert.deepEqual([broker.payloads(), await service.ids("set-aside"), mostUnconfirmed], [
    ["a", "b", "b", "a", "c"],
    [1, 2],
    1,
  ]);
  assert.deepEqual([broker.of("publish").at(-1).qos, broker.of("publish").at(-1).retain], [1, false]);
  assert.match(
    service.logLines.join(),
    /message 1 on t is set aside: .* 2000 bytes.*message 2 on forbidden .* Not authorized/,
  );
});

for (const qos of [1, 2]) {
  Deno.test(`QoS ${qos}: a message that makes the broker hang up is set aside, and those around it are delivered`, async () => {
    using directory = tempDirectory();
    await using broker = await scriptedBroker(({ cmd, topic }, client) => {
      if (cmd === "connect") return connack(client, { sessionPresent: qos === 2 && broker.clients.length > 1 });
      return topic === "poison" && client.hangUp();
    });
    await using service = await openService(directory, { url: broker.url, qos, ...QUIET });
    await Promise.all(
      ["t", "t", "poison", "t", "poison", "t"].map((topic, index) => service.publish(topic, `${index + 1}`)),
    );
    await service.drained();
    assert.deepEqual(await service.ids("set-aside"), [3, 5]);
    assert.equal(service.status().uplink.confirmed, 4);
  });
}

Deno.test("a link that keeps failing, but not in answer to a message, sets nothing aside", async () => {
  using directory = tempDirectory();
  await using broker = await scriptedBroker(({ cmd }, client) => {
    const turn = broker.clients.length;
    // It is cut before the ping is answered, or goes silent after the message.
    if (turn > 2 && turn < 9 && cmd === "pingreq") return client.hangUp();
    return turn < 15 && cmd === "publish" && (turn > 2 || client.hangUp());
  });
  await using service = await openService(directory, { url: broker.url, congestionTimeoutMs: 100, ...QUIET });
  await service.publish("t", "a");
  await service.drained();
  assert.deepEqual([await service.ids("set-aside"), service.status().uplink.confirmed], [[], 1]);
});

Deno.test("a broker that hangs up on Kura's control topics still gets the readings", async () => {
  using directory = tempDirectory();
  await using broker = await scriptedBroker(({ topic }, client) => topic?.startsWith("$") && client.hangUp());
  await using service = await openService(directory, { url: broker.url });
  await service.publish("t", "a");
  await service.drained();
  assert.match(service.status().uplink.reason, /refuses Kura's control topics/);
  assert.deepEqual([broker.payloads(), broker.of("connect").at(-1).will], [["a"], undefined]);
});

Deno.test("a broker that recovers between two attempts does not cost the life cycle", async () => {
  for (const refusals of [3, 4]) {
    using directory = tempDirectory();
    await using broker = await scriptedBroker(({ cmd }, client) =>
      cmd === "connect" && broker.clients.length <= refusals && connack(client, { returnCode: 5 })
    );
    await using service = await openService(directory, { url: broker.url });
    await until("a connection", () => service.isConnected);
    assert.deepEqual([service.status().uplink.reason, broker.of("connect").at(-1).will.topic], [
      null,
      "$EDC/acme/gw1/MQTT/LWT",
    ]);
  }
});

Deno.test("maxQos lowers the QoS of every message, even of one that has asked for more", async () => {
  await using broker = await scriptedBroker();
  await using sluice = await testGateway({ mqtt: { url: broker.url, maxQos: 1 } });
  await sluice.api("POST", "/api/messages", { topic: "t", payload: "p", qos: 2 });
  const { qos } = await until("the message", () => broker.of("publish").find(({ topic }) => topic === "t"));
  assert.equal(qos, 1);
});

Deno.test("no connection follows another without a delay", async () => {
  using directory = tempDirectory();
  const connectedMs = [];
  // It has no MQTT 5, and claims a session whenever it may.
  await using broker = await scriptedBroker(({ cmd, clean, protocolVersion }, client) => {
    if (cmd !== "connect") return;
    connectedMs.push(performance.now());
    return protocolVersion === 5 ? client.hangUp() : connack(client, { sessionPresent: !clean });
  });
  await using service = await openService(directory, { url: broker.url, qos: 2, minReconnectDelayMs: 100, ...QUIET });
  await service.publish("t", "a");
  await service.drained();
  assert.deepEqual([
    broker.of("connect").filter((each) => each.clean && each.protocolVersion === 4).length,
    broker.payloads(),
  ], [1, ["a"]]);
  assert.deepEqual(connectedMs.slice(1).filter((atMs, index) => atMs - connectedMs[index] < 45), []);
});

Deno.test("a message that was refused as busy is sent again as a new one", async () => {
  using directory = tempDirectory();
  let refusals = 1;
  await using broker = await scriptedBroker(({ cmd, messageId }, client) =>
    cmd === "publish" && refusals-- > 0 && !client.send({ cmd: "puback", messageId, reasonCode: 0x97 })
  );
  await using service = await openService(directory, { url: broker.url, ...QUIET });
  await service.publish("t", "a");
  await service.drained();
  assert.deepEqual(broker.of("publish").map(({ dup }) => dup), [false, false]);
});

Deno.test("onConnect takes the place of a retained will, which is also sent before an orderly disconnection", async () => {
  using directory = tempDirectory();
  await using broker = await scriptedBroker();
  const will = { topic: "status", payload: "disconnected", onConnect: "connected at {time}", qos: 1, retain: true };
  await using service = await openService(directory, { url: broker.url, will, ...QUIET });
  await until("the first", () => broker.payloads().length === 1);
  broker.clients[0].hangUp();
  await until("the second", () => broker.payloads().length === 2);
  await service.disconnect(0);
  assert.match(broker.payloads().join(), /^(connected at \d{4}-\d\d-\d\dT[\d:]{8}\.\d{3}Z,){2}disconnected$/);
  assert(broker.of("publish").every(({ topic, qos, retain }) => topic === "status" && qos === 1 && retain));
});
