import assert from "node:assert/strict";
import { DatabaseSync } from "node:sqlite";
import * as fc from "fast-check";
import { metric, Metrics } from "../../../../core/pipeline/points/metrics.ts";
import { idAt } from "../../../../core/pipeline/store/message.ts";
import { decodeBlock, encodeBlock } from "../../../../core/pipeline/store/codec/block.ts";
import { RowCodec } from "../../../../core/pipeline/store/codec/row_codec.ts";
import { MessageTable } from "../../../../core/pipeline/store/sqlite/message_table.ts";
import { Sql } from "../../../../core/pipeline/store/sqlite/sql.ts";
import { freePort, pause, SEEDED, tempDirectory, until } from "../../../support/basics.ts";
import { gatewayWithTank } from "../../../support/manual_device.ts";
import { scriptedBroker } from "../../../support/scripted_broker.ts";
import { testBroker } from "../../../support/servers.ts";
import { message, open, take } from "./support.ts";

const origin = { device: "d", subtopic: "data" };
const reading = (value) =>
  message("", {
    topic: "+d/data",
    reading: { origin, sentOn: 5, metrics: Metrics.of([metric("a", "float64", value)]) },
  });
const LEVEL = { level: { type: "float64" } };
const rowsIn = (sluice) => {
  using database = new DatabaseSync(sluice.directory.file("state/store.db"), { readOnly: true });
  return new MessageTable(new Sql(database)).page({ after: 0, maxMessages: 10, maxBytes: 1e6 }).rows.length;
};

Deno.test("any run of readings comes back exactly from its compact form, and from a block", async () => {
  const value = fc.oneof(
    fc.double({ noNaN: true, noDefaultInfinity: true }),
    fc.float({ noNaN: true, noDefaultInfinity: true }),
    fc.integer({ min: -3000, max: 3000 }).map((units) => units / 100),
    fc.bigInt({ min: -(2n ** 63n), max: 2n ** 64n - 1n }),
    fc.boolean(),
    fc.string({ unit: "grapheme" }),
    fc.uint8Array(),
  );
  const said = fc.oneof(
    { arbitrary: fc.tuple(value, fc.constant(null)), weight: 5 },
    fc.tuple(fc.constant(null), fc.constantFrom("x", "y", "")),
  );
  const layout = [..."abcd"].map((name) => ({ name, type: "float64" }));
  const of = (specs, saids, indexes?, isOneOff?) =>
    new Metrics(specs, saids.map(([value]) => value), saids.map(([, reason]) => reason), indexes, isOneOff);
  const some = fc.array(fc.tuple(fc.nat(3), said), { maxLength: 6 });
  const metrics = fc.oneof(
    fc.tuple(said, said, said, said).map((saids) => of(layout, saids)),
    some.map((all) => of(layout, all.map(([, said]) => said), all.map(([index]) => index))),
    some.map((all) => of(all.map(([index]) => ({ ...layout[index] })), all.map(([, said]) => said), undefined, true)),
  );
  const listed = (reading) => ({ ...reading, metrics: [...reading.metrics] });
  const any = fc.record({
    sentOn: fc.option(fc.integer({ min: -1e12, max: 1e13 }), { nil: undefined }),
    metrics,
    position: fc.option(fc.constant({ latitude: 60.1, longitude: -24.9 }), { nil: undefined }),
    body: fc.option(fc.uint8Array(), { nil: undefined }),
  });
  await fc.assert(
    fc.property(fc.array(any, { maxLength: 20 }), (readings) => {
      const [writer, reader] = [new RowCodec(), new RowCodec()];
      const rows = readings.map((each, index) =>
        writer.toRow({ position: index + 1, topic: "", reading: { origin, ...each } })
      );
      const entries = rows.map(({ series, payload }) => ({ series: { first: series.first, checksum: 7 }, payload }));
      assert.deepStrictEqual(decodeBlock(1, encodeBlock(1, entries)), entries);
      assert.deepStrictEqual(
        rows.reverse().map((row) => listed(reader.fromRow(row).reading)).reverse(),
        readings.map((each) => listed({ origin, ...each })),
      );
    }),
    SEEDED,
  );
});

Deno.test("readings and posts share one order, across a restart", async () => {
  using directory = tempDirectory();
  {
    await using store = await open(directory);
    await Promise.all([reading(1.5), message("post"), reading(1.6)].map((each) => store.append(each, "grouped")));
  }
  await using store = await open(directory);
  assert.deepEqual((await take(store, 3)).map((each) => [idAt(each.position), each.reading?.metrics.values[0]]), [
    [1, 1.5],
    [2, undefined],
    [3, 1.6],
  ]);
});

for (
  const [settings, qos, isSentFirst] of [[{}, 1, true], [{}, 0, true], [{}, 2, false], [{ sendFirst: false }, 1, false]]
) {
  Deno.test(`at QoS ${qos} with ${JSON.stringify(settings)}, a reading is ${isSentFirst ? "never written" : "written first"}`, async () => {
    const rows = [];
    await using broker = await scriptedBroker(({ topic }) =>
      void (topic?.endsWith("/data") && rows.push(rowsIn(sluice)))
    );
    await using sluice = await gatewayWithTank(LEVEL, {
      mqtt: { url: broker.url, qos },
      store: { groupCommitMs: 200, ...settings },
    });
    await until("the uplink", () => sluice.gateway.uplink.isConnected && sluice.gateway.store.isDrained);
    sluice.tank.read({ level: 1 });
    await until("the reading", () => sluice.gateway.uplink.status().confirmed === 1 && rows.length > 0);
    assert.deepEqual(rows, [Number(!isSentFirst)]);
    if (isSentFirst) await sluice.gateway.store.flush().then(() => assert.equal(rowsIn(sluice), 0));
  });
}

Deno.test("a reading that is sent and not confirmed is on disk when its group commit falls due", async () => {
  await using broker = await scriptedBroker(({ topic }) => topic?.endsWith("/data"));
  await using sluice = await gatewayWithTank(LEVEL, { mqtt: { url: broker.url } });
  await until("the uplink", () => sluice.gateway.uplink.isConnected);
  sluice.tank.read({ level: 1 });
  await until("the row", () => rowsIn(sluice) === 1 && broker.payloads().length === 1);
});

Deno.test("a backlog gets the topic, QoS and encoding of the moment, even for a device that is gone", async () => {
  const port = freePort();
  await using sluice = await gatewayWithTank(LEVEL, {
    mqtt: { url: `mqtt://127.0.0.1:${port}`, topic: "wrong/{device}", qos: 2 },
  });
  sluice.tank.read({ level: 1.25 });
  await sluice.api("POST", "/api/messages", { topic: "note", payload: "hello" });
  const mqtt = {
    topic: "right/{device}/{subtopic}",
    qos: 1,
    encoding: "plain",
    lifecycle: false,
    maxReconnectDelayMs: 100,
  };
  assert.equal((await sluice.api("PATCH", "/api/config", { mqtt, devices: { tank: null } })).status, 200);
  await using broker = await testBroker({}, port);
  await until("both", () => broker.messages.length === 2);
  assert.deepEqual(broker.messages.map(({ topic, payload, qos }) => [topic, payload, qos]), [[
    "right/tank/level",
    "1.25",
    1,
  ], ["note", "hello", 1]]);
});

Deno.test("while the disk takes no writes, readings go out from memory, and the broker is told", async () => {
  const port = freePort();
  await using sluice = await gatewayWithTank(LEVEL, {
    mqtt: { url: `mqtt://127.0.0.1:${port}`, qos: 2, maxReconnectDelayMs: 100 },
  });
  await sluice.gateway.store.flush();
  using database = new DatabaseSync(sluice.directory.file("state/store.db"));
  database.exec("CREATE TRIGGER fault BEFORE UPDATE ON totals BEGIN SELECT RAISE(ABORT, 'disk fault'); END");
  for (const level of [1, 2]) sluice.tank.read({ level });
  await until("the fault", () => sluice.gateway.store.status().state === "failing");
  await pause(20);
  await using broker = await testBroker({}, port);
  await until("all three", () => broker.messages.length === 3);
  const [notice, ...readings] = broker.messages.map(({ topic, payload }) => ({
    topic,
    ...JSON.parse(payload).metrics,
  }));
  assert.deepEqual([notice.topic, notice.store_state, readings.map(({ level }) => level)], [
    "acme/gw1/gateway/store",
    "failing",
    [1, 2],
  ]);
  assert.match(notice.store_reason, /disk fault/);
});
