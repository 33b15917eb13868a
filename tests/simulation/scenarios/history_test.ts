import assert from "node:assert/strict";
import { play, SECOND } from "./scenario.ts";

const INTERRUPTIONS = {
  "a stop": async ({ machine }) => {
    await machine.stop();
    machine.kill();
    await machine.start();
  },
  "a change of the gateway's id": async (stage, config) => {
    await stage.reload({ ...config, gateway: { account: "a", id: "other" } });
    await stage.reload(config);
  },
};

for (const [what, interrupt] of Object.entries(INTERRUPTIONS)) {
  Deno.test(`the history has every reading that the broker has, across ${what}`, () =>
    play({}, async (stage) => {
      const config = { devices: stage.meters(1, { everyMs: 10 }), history: { keepFreeBytes: 2 ** 20 } };
      stage.machine.disk.flushMs = 50;
      await stage.start(config);
      await stage.sleep(SECOND);
      await interrupt(stage, config);
      await stage.sleep(3 * SECOND);
      const delivered = stage.consumer().valuesOf("m0", "tick").map(({ value }) => value);
      const query = { device: "m0", point: "tick", from: 0, to: 4e12, format: "json" };
      const { samples } = JSON.parse((await stage.running.gateway.services.get("history").read(query)).text);
      assert(delivered.length > 300);
      assert.deepEqual([...new Set(delivered).difference(new Set(samples.map(({ value }) => value)))], []);
    }));
}
