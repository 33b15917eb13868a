import sparkplug from "sparkplug-payload";
import { analog, bacnetNetwork, deviceOf } from "../../support/bacnet.ts";
import { until } from "../../support/basics.ts";
import { testGateway } from "../../support/gateway.ts";
import { testsInNamespace } from "../../support/namespace.ts";
import { testBroker } from "../../support/servers.ts";

const test = testsInNamespace(import.meta.url, "BACnet release: ");
const COMMANDS = {
  json: (value) => [
    "$EDC/acme/gw1/ASSET-V1/EXEC/write",
    JSON.stringify({
      metrics: { "request.id": `${value}`, "requester.client.id": "ops" },
      body: btoa(JSON.stringify([{ name: "ahu", channels: [{ name: "setpoint", type: "FLOAT", value: `${value}` }] }])),
    }),
  ],
  plain: (value) => ["acme/gw1/ahu/setpoint/set", `${value}`],
  thingsboard: (params) => [
    "v1/gateway/rpc",
    JSON.stringify({ device: "ahu", data: { id: 1, method: "setpoint", params } }),
  ],
  sparkplug: (value) => [
    "spBv1.0/acme/DCMD/gw1/ahu",
    sparkplug.get("spBv1.0").encodePayload({
      timestamp: Date.now(),
      metrics: [{ name: "setpoint", type: "Float", value }],
    }),
  ],
};

test("BACnet release: a rule takes its priority, and an edit of the priority gives the former one up", async () => {
  const device = deviceOf(1234, { "analog-value:2": analog(21, { isWritable: true }) });
  await using network = await bacnetNetwork([{ device }]);
  const points = { setpoint: { object: "analog-value:2", writable: true, priority: 10 } };
  await using sluice = await testGateway({
    devices: {
      ahu: { driver: "bacnet", host: network.host, deviceId: 1234, everyMs: 50, points },
      site: { driver: "computed", points: { wanted: { expr: "21", writeTo: "ahu.setpoint", minIntervalMs: 100 } } },
    },
  });
  const holds = (priority) =>
    until(
      `priority ${priority} alone`,
      () => device.object("analog-value:2").priorities.every((slot, at) => slot === (at === priority - 1 ? 21 : null)),
    );
  await holds(10);
  await sluice.api("PATCH", "/api/config?trialMs=60000", {
    devices: { ahu: { points: { setpoint: { priority: 8 } } } },
  });
  await holds(8);
  await sluice.api("POST", "/api/config/rollback");
  await holds(10);
});

for (const [encoding, command] of Object.entries(COMMANDS)) {
  test(`BACnet release: null over MQTT gives a priority up, in ${encoding}`, async () => {
    const device = deviceOf(1234, { "analog-value:2": analog(21, { isWritable: true }) });
    await using network = await bacnetNetwork([{ device }]);
    await using broker = await testBroker();
    const points = { setpoint: { object: "analog-value:2", writable: true, priority: 8 } };
    await using sluice = await testGateway({
      mqtt: { url: broker.url, encoding },
      devices: { ahu: { driver: "bacnet", host: network.host, deviceId: 1234, points } },
    });
    await sluice.reaches("ahu", "online");
    await until("the subscriptions", () => sluice.gateway.uplink.hearsCommands);
    for (const value of [22.5, null]) {
      await broker.publish(...command(value));
      await until(`priority 8 at ${value}`, () => device.object("analog-value:2").priorities[7] === value);
    }
  });
}
