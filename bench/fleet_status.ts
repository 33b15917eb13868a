// The time of "sluice fleet status" over 10,000 simulated gateways, whose states Mosquitto retains with its defaults.

import { FleetClient } from "../core/fleet/client.ts";
import type { FleetState, LastSeen } from "../core/fleet/state.ts";
import { gatewayTopic } from "../core/fleet/topics.ts";
import { percentile } from "./measure.ts";
import { judge, printTable } from "./report.ts";
import { rig } from "./rig.ts";

const [GATEWAYS, ROUNDS, TARGET_MS] = [10_000, 5, 5000];
const MOSQUITTO_DEFAULTS = ["max_queued_messages 1000"];

await using bench = await rig(undefined, MOSQUITTO_DEFAULTS);
const broker = { hostname: "127.0.0.1", port: bench.brokerPort, isSecure: false };
const client = await FleetClient.connect(
  { brokers: [broker], tls: {}, clientId: "gateways", keepAliveSeconds: 60 },
  broker,
);
for (let index = 0; index < GATEWAYS; index++) {
  const [id, nowMs] = [`bus${index}`, Date.now()];
  const problems = index % 10 > 0
    ? []
    : [{ part: "device door1", message: "offline: no reply within 1000 ms", since: nowMs }];
  const seen: LastSeen = { sentOn: nowMs, nextInMs: 900_000, backlog: index % 7, problems, alarms: 0 };
  const state: FleetState = {
    ...{ format: 1, id, group: "buses", online: index % 3 > 0, since: nowMs, version: "0.3.0", target: "aarch64" },
    ...{ configVersion: "0123456789abcdef", keyId: "0123456789abcdef", session: "01234567", stateId: "01234567" },
    ...{ backlog: seen.backlog, problems, alarms: 0, push: { serial: nowMs, name: "01234567", state: "applied" } },
  } as FleetState;
  await Promise.all(
    ([["state", state], ["seen", seen]] as const).map(([leaf, content]) =>
      client.publish(gatewayTopic("acme", id, leaf), JSON.stringify(content), true)
    ),
  );
}
await client.close();

const farPort = (await bench.brokerProxy(60)).port;
const rows: (string | number)[][] = [];
for (const [link, port] of [["loopback", bench.brokerPort], ["60 ms", farPort]] as const) {
  const [timesMs, counts]: number[][] = [[], []];
  for (let round = 0; round < ROUNDS; round++) {
    const args = ["fleet", "status", "--url", `mqtt://127.0.0.1:${port}`, "--account", "acme", "--json"];
    const startMs = performance.now();
    const { stdout, stderr } = await new Deno.Command(bench.packed.executable, { ...bench.packed.options, args })
      .output();
    timesMs.push(performance.now() - startMs);
    await Deno.stderr.write(stderr);
    counts.push(JSON.parse(new TextDecoder().decode(stdout)).length);
  }
  rows.push([link, Math.min(...counts), ...[0.5, 1].map((share) => (percentile(timesMs, share) / 1000).toFixed(1))]);
  judge(
    `all ${GATEWAYS} in under 5 s, over ${link}`,
    Math.min(...counts) === GATEWAYS && Math.max(...timesMs) < TARGET_MS,
  );
}
printTable(["Link", "Gateways listed", "Median, s", "Longest, s"], rows);
