// These only check configurations. Nothing is dialled.

import assert from "node:assert/strict";
import { REGISTRIES } from "../../../cli/registries.ts";
import { loadConfig } from "../../../core/gateway/config/load.ts";
import { warningsOf } from "../../../core/gateway/config/warnings.ts";
import { tempDirectory } from "../../support/basics.ts";
import { recipe } from "../../support/recipes.ts";

async function warnings(mqtt, device = {}, point = {}) {
  using directory = tempDirectory();
  const devices = {
    m: { driver: "modbus", host: "127.0.0.1", points: { e: { register: 30001, ...point } }, ...device },
  };
  const file = directory.write("sluice.json", JSON.stringify({ gateway: { account: "a", id: "g" }, mqtt, devices }));
  return warningsOf(await loadConfig(file, REGISTRIES)).map(({ message }) => message).join("\n");
}

const ALPN = { tls: { alpn: "x-amzn-mqtt-ca" } };
const CASES = {
  ThingsBoard: [
    [{ deviceName: undefined }, /name alone/],
    [{ deviceName: "{device}" }, /^$/],
    [{ qos: 2 }, /^$/],
    [{ qos: 2, maxQos: undefined }, /no QoS 2/],
    [{}, /QoS 0/, { qos: 0 }],
    [{ version: "3.1.1" }, /rate limit/],
    [{ topic: "v1/devices/me/telemetry" }, /only on v1\/gateway\/telemetry/],
    [{ offlineReason: "always" }, /stays active/],
  ],
  "Azure IoT Hub": [
    [{ topic: undefined }, /must begin with devices\/g\/messages\/events\//],
    [{ clientId: "other" }, /must begin with devices\/other\//],
    [{ clientId: "g/m", topic: "devices/g/modules/m/messages/events/{device}" }, /^$/],
    [{ will: { topic: "gone" } }, /the topic gone/],
    [{ batch: { topic: "{id}/batch" } }, /the topic \{id\}\/batch/],
    [{ sas: undefined, lifecycle: undefined }, /births and commands/],
    [{ maxQos: undefined }, /no QoS 2/, { qos: 2 }],
    [{ version: "5" }, /no MQTT 5/],
    [{ maxPacketBytes: 300_000 }, /256 KB/],
    [{ keepAliveSeconds: 1200 }, /1177/],
    [{ batch: { gzip: true } }, /compressed batch/],
    [{ batch: undefined, encoding: "kura" }, /protobuf/],
    [{ batch: undefined, encoding: "plain" }, /none of the topics of plain/],
  ],
  "AWS IoT Core": [
    [{ tls: undefined }, /ALPN/],
    [{ qos: 2, maxQos: undefined }, /no QoS 2/],
    [{ maxPacketBytes: 200_000 }, /128 KiB/],
  ],
  "Home Assistant": [
    [{ liveFirst: true }, /new meter/],
    [{ retain: undefined }, /until it changes/, { report: { when: "change" } }],
    [{}, /^$/, {}, { unit: "m3", deviceClass: "water" }],
    [{}, /takes water only in m³/, {}, { unit: "kg", deviceClass: "water" }],
    [{}, /gas as a level/, {}, { unit: "m3", deviceClass: "gas", kind: "level" }],
    [{}, /intervals need a counter/, { intervals: { everyMs: 1000, points: "e" } }, { kind: "total" }],
  ],
};

for (const [title, cases] of Object.entries(CASES)) {
  Deno.test(`the recipe for ${title} has no warning, and what the platform cannot take has one`, async () => {
    const mqtt = { ...recipe(title), ...title.startsWith("AWS") && ALPN };
    assert.equal(await warnings(mqtt), "");
    for (const [changes, pattern, device, point] of cases) {
      assert.match(await warnings({ ...mqtt, ...changes }, device, point), pattern);
    }
  });
}

Deno.test("the new keys refuse what they cannot mean", async () => {
  const mqtt = recipe("ThingsBoard");
  await assert.rejects(warnings({ ...mqtt, deviceName: "{id}" }), /must have \{device\} once/);
  await assert.rejects(warnings({ ...mqtt, deviceName: "{site} {device}" }), /unknown field/);
  await assert.rejects(warnings({ ...mqtt, encoding: "json" }), /only ThingsBoard's devices/);
  await assert.rejects(warnings({ ...mqtt, batch: { topic: "a/{device}" } }), /many devices/);
  await assert.rejects(warnings(mqtt, {}, { kind: "countr" }), /did you mean counter/);
  await assert.rejects(warnings(mqtt, {}, { bit: 1, kind: "counter" }), /not a number/);
});
