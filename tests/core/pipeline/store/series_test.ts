// When readings share a series, and how little each then takes.

import assert from "node:assert/strict";
import { metric, Metrics } from "../../../../core/pipeline/points/metrics.ts";
import { ByteReader, ByteWriter } from "../../../../core/pipeline/store/codec/bytes.ts";
import { pack, unpack } from "../../../../core/pipeline/store/codec/page.ts";
import { RowCodec } from "../../../../core/pipeline/store/codec/row_codec.ts";
import { positionOf, SERIES_SPAN } from "../../../../core/pipeline/store/message.ts";

const ORIGIN = { device: "d", subtopic: "data" };
const layoutOf = (count) => Array.from({ length: count }, (_, index) => ({ name: `p${index}`, type: "float64" }));
const events = (...names) => Metrics.of(names.map((name) => metric(name, "int16", 1)));

/** Encodes readings one after the other, and checks that each comes back. */
function encoder() {
  const [writer, reader] = [new RowCodec(), new RowCodec()];
  const listed = ({ origin, sentOn, metrics }) => [JSON.stringify(origin), sentOn, [...metrics]];
  let lastId = 0;
  return (metrics, { id = lastId + 1, priority = 7, sentOn = 1e12, ...origin } = {}) => {
    const reading = { origin: { ...ORIGIN, ...origin }, sentOn, metrics };
    const row = writer.toRow({ position: positionOf(priority, lastId = id), topic: "", reading });
    assert.deepEqual(listed(reader.fromRow(row).reading), listed(reading));
    return { ...row, isNew: row.series.first === row.position };
  };
}

Deno.test("a reading starts a new series if its origin, its priority or its distance rules the old one out", () => {
  const times = () => ({ since: null });
  const cases = [
    [{}, false],
    [{ times: times() }, false],
    [{ id: SERIES_SPAN }, false],
    [{ id: SERIES_SPAN + 1 }, true],
    [{ times: {} }, true],
    [{ qos: 2 }, true],
    [{ retain: true }, true],
    [{ windowMs: 5 }, true],
    [{ priority: 3 }, true],
    [{ device: "other" }, true],
    [{ sentOn: 2 ** 52 + 2e12 }, true],
  ];
  for (const [change, isNew] of cases) {
    const encode = encoder();
    encode(events("a"), { times: times() });
    assert.equal(encode(events("a"), { times: times(), ...change }).isNew, isNew, JSON.stringify(change));
  }
});

Deno.test("a metric of another name, type or unit starts a series that gathers the old ones too", () => {
  const encode = encoder();
  const withSpec = (spec) => Metrics.of([{ spec: { name: "a", type: "int16", ...spec }, value: 1, reason: null }]);
  const all = [{}, { name: "b" }, { type: "int32" }, { unit: "V" }].map(withSpec);
  assert.deepEqual([...all, ...all].map((metrics) => Number(encode(metrics).isNew)).join(""), "11110000");
  for (const other of all.slice(1)) {
    const encode = encoder();
    assert.deepEqual([encode(all[0]).isNew, encode(other).isNew], [true, true]);
  }
});

Deno.test("a source that keeps making up names does not carry them all along", () => {
  const encode = encoder();
  encode(events(...layoutOf(256).map(({ name }) => name)));
  assert.deepEqual(["a", "p0", "b", "p0"].map((name) => encode(events(name)).isNew), [true, false, true, true]);
});

Deno.test("a value that is near its base, or a reason that repeats, takes one byte", () => {
  const layout = layoutOf(100);
  const bytesOf = (base, value, reason = null, baseReason = null) => {
    const encode = encoder();
    const of = (value, reason) => new Metrics(layout, layout.map(() => value), layout.map(() => reason));
    encode(of(base, baseReason));
    return Math.round(encode(of(value, reason)).payload.length / layout.length);
  };
  const small = [[229.51, 229.49], [1e9, 1e9 + 5], ["long text", "long text"], [Math.PI, Math.PI], [true, false]];
  for (const pair of [...small, [1, null, "no answer"], [null, null, "no answer", "no answer"]]) {
    assert.equal(bytesOf(...pair), 1, `${pair}`);
  }
  const larger = [[1e6, 1e6 + 0.25], [2n ** 60n, 2n ** 60n - 3n], [0, Math.fround(Math.PI)], [0, Math.PI], [
    Math.PI,
    3,
  ]];
  assert.deepEqual(larger.map((pair) => bytesOf(...pair)), [3, 3, 5, 9, 1]);
});

Deno.test("a series has a silent device's reason once, and no copy of a value that is bytes", () => {
  const layout = layoutOf(20);
  const seriesBytesOf = (value, reason) =>
    encoder()(new Metrics(layout, layout.map(() => value), layout.map(() => reason))).series.bytes.length;
  const least = seriesBytesOf(0, null);
  assert(seriesBytesOf(null, "x".repeat(100)) < least + 200);
  assert(seriesBytesOf(new Uint8Array(100), null) <= least);
});

Deno.test("values that have drifted get new bases, once that has cost four times the series or 4 KiB", () => {
  for (const points of [10, 100]) {
    const [encode, layout] = [encoder(), layoutOf(points)];
    const of = (value) => new Metrics(layout, layout.map(() => value));
    const { series } = encode(of(1));
    const steady = Array.from({ length: 500 }, (_, index) => encode(of(index % 2 ? 2 : 1)));
    assert(!steady.some(({ isNew }) => isNew));
    const rows = Array.from({ length: 60 }, () => encode(of(Math.PI)));
    const first = rows.findIndex(({ isNew }) => isNew);
    assert.equal(first, Math.ceil(Math.max(4096, 4 * series.bytes.length) / (8 * points)));
    assert.deepEqual([rows[first].series.replaces, rows.findLastIndex(({ isNew }) => isNew)], [series.first, first]);
  }
});

Deno.test("texts that change are no drift, since new bases would not shorten them", () => {
  const [encode, layout] = [encoder(), layoutOf(1)];
  const rows = [..."abcd"].map((letter) => encode(new Metrics(layout, [letter.repeat(letter === "a" ? 1 : 5000)])));
  assert.deepEqual(rows.map(({ isNew }) => isNew), [true, false, false, false]);
});

Deno.test("the series of 5,000 sources are kept open, and no more", () => {
  const encode = encoder();
  const metrics = events("a");
  for (let device = 0; device < 5000; device++) encode(metrics, { device: `d${device}` });
  assert.deepEqual(["d0", "more", "d0"].map((device) => encode(metrics, { device }).isNew), [false, true, true]);
});

Deno.test("readings that are read back share their layout, until the parsed series are forgotten or too many", () => {
  const [encode, codec] = [encoder(), new RowCodec()];
  const rows = Array.from({ length: 1201 }, (_, device) => encode(events("a"), { device: `d${device}` }));
  const layoutAt = (index) => codec.fromRow(rows[index]).reading.metrics.layout;
  const first = layoutAt(0);
  for (let index = 1; index < 1200; index++) layoutAt(index);
  assert.equal(layoutAt(0), first);
  layoutAt(1200);
  const second = layoutAt(0);
  codec.forgetParsed();
  assert.equal(new Set([first, second, layoutAt(0)]).size, 3);
});

Deno.test("rows cross between the threads whole, and each series crosses once", () => {
  const encode = encoder();
  const post = (qos, retain) => ({
    position: 9,
    topic: "t",
    payload: Uint8Array.of(1),
    qos,
    retain,
    series: undefined,
    isForBlock: false,
  });
  const readings = ["a", "b", "a"].map((device) => encode(events("a"), { device }));
  const rows = [
    post(undefined, true),
    post(2, false),
    ...readings.map(({ isNew: _, ...row }) => ({ ...row, topic: row.series.source, isForBlock: true })),
  ];
  const packed = pack(rows);
  assert.deepEqual([unpack(packed), packed.series.length], [rows, 2]);
});

Deno.test("numbers are written whole wherever the buffer has to grow, and reading beyond the end throws", () => {
  for (const [kind, value] of [["count", 2 ** 52], ["float32", 1.5], ["float64", Math.PI]]) {
    for (let before = 1012; before < 1026; before++) {
      const writer = new ByteWriter();
      writer.bytes(new Uint8Array(before));
      writer[kind](value);
      const bytes = writer.take();
      const [reader, short] = [new ByteReader(bytes), new ByteReader(bytes.subarray(0, -1))];
      assert.deepEqual([reader.bytes().length, reader.isAtEnd, reader[kind](), reader.isAtEnd], [
        before,
        false,
        value,
        true,
      ]);
      assert.throws(() => (short.bytes(), short[kind]()), /is cut short/);
    }
  }
});
