import assert from "node:assert/strict";
import { until } from "../../../support/basics.ts";
import { gatewayWithTank } from "../../../support/manual_device.ts";
import { testBroker } from "../../../support/servers.ts";

Deno.test("points are described to Home Assistant under discoveryPrefix", async () => {
  await using broker = await testBroker();
  const mqtt = { url: broker.url, encoding: "plain", discovery: true, discoveryPrefix: "home/found" };
  await using _ = await gatewayWithTank({ level: { type: "float64" } }, { mqtt });
  const { topic } = await until("a description", () => broker.messages.find(({ topic }) => topic.endsWith("/config")));
  assert.match(topic, /^home\/found\/sensor\/.*level\/config$/);
});
