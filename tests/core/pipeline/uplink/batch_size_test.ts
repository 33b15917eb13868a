import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { randomBytes } from "node:crypto";
import { gunzipSync } from "node:zlib";
import * as fc from "fast-check";
import { REGISTRIES } from "../../../../cli/registries.ts";
import { metric, Metrics } from "../../../../core/pipeline/points/metrics.ts";
import { POSITION_KEYS } from "../../../../core/pipeline/points/position.ts";
import { CHANNEL_TYPES } from "../../../../core/pipeline/publish/asset.ts";
import { Shaper } from "../../../../core/pipeline/publish/shaper.ts";
import { positionOf } from "../../../../core/pipeline/store/message.ts";
import { maxBatchedBytes } from "../../../../core/pipeline/uplink/send/batch_size.ts";
import { SEEDED, until } from "../../../support/basics.ts";
import { gatewayWithTank } from "../../../support/manual_device.ts";
import { scriptedBroker } from "../../../support/scripted_broker.ts";

const LONGEST_NUMBER = -0.0000012345678901234567;

const maybe = (arbitrary) => fc.option(arbitrary, { nil: undefined, freq: 2 });
const text = fc.oneof(
  ...["a", '"', "\\", "\x01", "é", "電", "😀", "\ud800"].map((unit) =>
    fc.string({ unit: fc.constant(unit), size: "medium" })
  ),
);
const number = fc.oneof(fc.double(), fc.integer(), fc.constantFrom(LONGEST_NUMBER, -99_999));
const typedValue = fc.oneof(
  ...Object.entries({
    float64: number,
    int64: fc.constant(-(2n ** 63n)),
    uint64: fc.constant(2n ** 64n - 1n),
    bool: fc.boolean(),
    string: text,
    bytes: fc.uint8Array(),
  }).map(([type, value]) => fc.tuple(fc.constant(type), value)),
);
const anyMetric = fc.tuple(fc.oneof(text, fc.constant("a")), typedValue, maybe(text), maybe(text))
  .map(([name, [type, value], unit, reason = null]) => ({ spec: { name, type, unit }, value, reason }));
const anyAsset = fc.record({
  name: maybe(text),
  timestamps: fc.constantFrom("channel", "asset", "none"),
  errors: fc.boolean(),
  types: fc.record({ a: fc.constantFrom(...Object.keys(CHANNEL_TYPES)) }),
  rename: fc.record({ a: text }),
});
const anyCase = fc.record({
  device: text,
  metrics: fc.array(anyMetric),
  position: maybe(fc.record(Object.fromEntries(POSITION_KEYS.map((key) => [key, number])))),
  body: maybe(fc.uint8Array({ size: "medium" })),
  idMetric: maybe(text),
  asset: maybe(anyAsset),
  isTrusted: fc.boolean(),
});

for (const encoding of ["json", "thingsboard"]) {
  Deno.test(`${encoding}: no reading adds more to a batch than is counted for it`, () =>
    fc.assert(
      fc.asyncProperty(anyCase, async ({ device, metrics, idMetric, asset, isTrusted, ...rest }) => {
        const settings = { encoding, idMetric, batch: { maxMs: 1, gzip: false } };
        const clock = { correct: () => ({ epochMs: LONGEST_NUMBER, isTrusted }) };
        const shaper = new Shaper(settings, { account: "acme", id: "gw1" }, clock);
        const deliveries = new Map([[device, { asset }]]);
        await shaper.configure(settings, await REGISTRIES.dialects[encoding].loadEncoding(settings), deliveries);
        const reading = { origin: { device, subtopic: "data" }, sentOn: 0, metrics: Metrics.of(metrics), ...rest };
        const message = { position: positionOf(5, 2 ** 40), reading };
        assert(Buffer.byteLength(shaper.shapeBatch([message]).payload) <= maxBatchedBytes(message, shaper));
      }),
      { ...SEEDED, numRuns: 2000 },
    ));
}

for (
  const [what, gzip, count, metricsOf] of [
    [
      "floats of full precision",
      false,
      300,
      () => Array.from({ length: 50 }, (_, n) => metric(`p${n}`, "float64", n / 7e5)),
    ],
    ["readings of 60 kB", false, 6, () => [metric("text", "string", "電".repeat(20_000))]],
    ["bytes that gzip cannot shrink", true, 30, () => [metric("noise", "bytes", new Uint8Array(randomBytes(20_000)))]],
  ]
) {
  Deno.test(`batches of ${what} stay within 128 KiB, and keep their order`, async () => {
    await using broker = await scriptedBroker();
    const mqtt = { url: broker.url, lifecycle: false, idMetric: "id", batch: { maxMs: 60_000, gzip } };
    await using sluice = await gatewayWithTank({}, { mqtt });
    await until("the subscriptions", () => sluice.gateway.uplink.hearsCommands);
    const { context } = sluice.tank;
    await Promise.all(Array.from({ length: count }, () => context.publish({ subtopic: "data", metrics: metricsOf() })));
    await context.publish({ subtopic: "last", metrics: [] });
    await until("the event", () => broker.of("publish").at(-1)?.topic.endsWith("/last"));
    const payloads = broker.of("publish").slice(0, -1).map(({ payload }) => payload);
    assert.deepEqual(payloads.map(({ length }) => length).filter((length) => length > 128 * 1024), []);
    const ids = payloads.flatMap((payload) => JSON.parse(gzip ? gunzipSync(payload) : payload)).map(({ metrics }) =>
      metrics.id
    );
    assert.deepEqual(ids, Array.from({ length: count }, (_, n) => ids[0] + n));
    assert(payloads.length <= count / 2);
  });
}
