import assert from "node:assert/strict";
import sparkplug from "sparkplug-payload";
import { until } from "../../support/basics.ts";
import { testGateway } from "../../support/gateway.ts";
import { testBroker } from "../../support/servers.ts";

const { decodePayload, encodePayload } = sparkplug.get("spBv1.0");
const kura = (name) => ["$EDC/acme/gw1/site/acknowledge", JSON.stringify({ metrics: { name } })];
const COMMANDS = {
  json: kura,
  kura,
  plain: (name) => ["acme/gw1/site/acknowledge/set", name],
  thingsboard: (
    params,
  ) => ["v1/gateway/rpc", JSON.stringify({ device: "site", data: { id: 1, method: "acknowledge", params } })],
  sparkplug: (value) => [
    "spBv1.0/acme/DCMD/gw1/site",
    encodePayload({ timestamp: Date.now(), metrics: [{ name: "acknowledge", type: "String", value }] }),
  ],
};

for (const [encoding, command] of Object.entries(COMMANDS)) {
  Deno.test(`an alarm is acknowledged over MQTT in ${encoding}, and the broker, the audit trail and its changes say so`, async () => {
    await using broker = await testBroker();
    const site = { driver: "computed", points: { hot: { expr: "true", alarm: {} } } };
    await using sluice = await testGateway({ mqtt: { url: broker.url, encoding }, devices: { site } });
    const sent = () =>
      [...broker.messages, ...broker.control].map(({ topic, payload }) =>
        `${topic} ${typeof payload === "string" ? payload : new TextDecoder().decode(payload)}`
      );
    await until(
      "the alarm",
      () => sent().some((text) => text.includes("severity")) && sluice.gateway.uplink.hearsCommands,
    );
    for (const name of ["cold", "hot"]) await broker.publish(...command(name));
    await until("the news", () => sent().some((text) => /acknowledged[^]*hot/.test(text)));
    const audit = await until("the audit trail", async () => {
      const entries = (await sluice.api("GET", "/api/audit")).body.filter(({ action }) => action === "acknowledge");
      return entries.length === 2 &&
        entries.map(({ actor, target, outcome }) => `${actor} ${target} ${outcome}`).sort();
    });
    assert.match(audit.join("\n"), /^mqtt site\/cold site has no alarm "cold".*\nmqtt site\/hot done$/);
    const { body } = await sluice.api("GET", "/api/alarms/changes");
    assert.deepEqual(body.map(({ name, change }) => `${name} ${change}`), ["hot acknowledged", "hot raised"]);
    if (encoding !== "sparkplug") return;
    const birth = broker.control.find(({ topic }) => topic.includes("DBIRTH"));
    assert(decodePayload(birth.payload).metrics.some(({ name }) => name === "acknowledge"));
  });
}
