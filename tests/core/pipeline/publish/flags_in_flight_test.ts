// Flags and parts of readings that meet a refusal or a restart on their way.

import assert from "node:assert/strict";
import { tempDirectory, until } from "../../../support/basics.ts";
import { handClocks, manualPlant } from "../../../support/manual_plant.ts";
import { scriptedBroker } from "../../../support/scripted_broker.ts";

const TYPES = { m: { x: "int16", y: "int16" } };
const NOT_AUTHORIZED = 0x87;
const QUIET = { lifecycle: false, commands: false };
const connected = (plant) => until("the connection", () => plant.gateway.uplink.isConnected);
const drained = (plant) =>
  until("an empty store", () => plant.gateway.store.status().messages + plant.gateway.store.status().setAside === 0);

/** Refuses each of these topics once. */
const refusingOnce = (...topics) =>
  scriptedBroker(({ cmd, topic, messageId }, client) => {
    if (cmd !== "publish" || !topics.includes(topic)) return false;
    topics.splice(topics.indexOf(topic), 1);
    return !client.send({ cmd: "puback", messageId, reasonCode: NOT_AUTHORIZED });
  });

Deno.test("a refused reason is not sent again after the reading that has taken it back", async () => {
  await using broker = await refusingOnce("acme/gw1/m/x_error");
  await using plant = await manualPlant(TYPES, { mqtt: { url: broker.url, encoding: "plain", version: 5, ...QUIET } });
  await connected(plant);
  plant.poll("m", { x: null, y: 1 });
  await until("both parts", () => broker.of("publish").some(({ topic }) => topic.endsWith("/y")));
  await drained(plant);
  assert.equal(broker.of("publish").filter(({ topic }) => topic.endsWith("/x_error")).length, 1);
});

Deno.test("a reading whose refused part finds no room is sent again on the same connection", async () => {
  await using broker = await refusingOnce("acme/gw1/m/x");
  const mqtt = { url: broker.url, encoding: "plain", version: 5, ...QUIET };
  await using plant = await manualPlant(TYPES, { mqtt, store: { maxMessages: 1 } });
  await connected(plant);
  plant.poll("m", { x: 1, y: 2 });
  await until("the part again", () => broker.of("publish").filter(({ topic }) => topic.endsWith("/x")).length === 2);
  await drained(plant);
  assert.equal(broker.of("connect").length, 1);
});

Deno.test("a flag is taken back although a restart has only a PUBREL left to send of the next reading", async () => {
  using directory = tempDirectory();
  using clocks = handClocks(60_000);
  let [isStuck, hasSession] = [false, false];
  await using broker = await scriptedBroker(({ cmd }, client) => {
    if (cmd !== "connect") return isStuck && cmd === "pubrel";
    return !client.send({ cmd: "connack", returnCode: 0, reasonCode: 0, sessionPresent: hasSession });
  });
  const start = () =>
    manualPlant(TYPES, {
      gateway: { account: "a", id: "g", stateDir: directory.path },
      mqtt: { url: broker.url, encoding: "thingsboard", qos: 2 },
      store: { groupCommitMs: 0 },
    });
  {
    await using plant = await start();
    await connected(plant);
    isStuck = true;
    plant.poll("m", { x: 1 });
    await until("the PUBREL", () => broker.of("pubrel").length > 0);
    clocks.wallMs = Date.UTC(2027, 0);
  }
  [isStuck, hasSession] = [false, true];
  await using plant = await start();
  await drained(plant);
  plant.poll("m", { x: 2 });
  const last = await until("the reading", () => broker.payloads().find((payload) => payload.includes('"x":2')));
  assert.deepEqual(JSON.parse(last).m[0].values, { x: 2, clock_unset: false });
});
