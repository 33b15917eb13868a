import assert from "node:assert/strict";
import { gzipSync } from "node:zlib";
import * as fc from "fast-check";
import { decodePayload } from "../../../../core/dialects/kura/decode.ts";
import { encodeKuraJson } from "../../../../core/dialects/kura/kura_json.ts";
import { encodeKuraProtobuf } from "../../../../core/dialects/kura/kura_protobuf.ts";
import { typedMetrics } from "../../../../core/pipeline/points/payload.ts";
import { SEEDED } from "../../../support/basics.ts";

const utf8 = (text) => new TextEncoder().encode(text);
const plain = ({ metrics, ...rest }) => ({ ...rest, metrics: { ...metrics } });

Deno.test("any payload survives Kura's protobuf, and gzip is used only when it is shorter", async () => {
  const text = fc.string({ unit: "grapheme" });
  const value = fc.oneof(
    text,
    fc.boolean(),
    fc.double({ noNaN: true, noDefaultInfinity: true }),
    fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n),
    fc.uint8Array(),
  );
  const forms = new Set();
  await fc.assert(
    fc.asyncProperty(fc.dictionary(text.map((name) => `metric ${name}`), value), fc.nat(), async (metrics, sentOn) => {
      const payload = {
        sentOn,
        metrics: typedMetrics(metrics),
        position: { latitude: 0, longitude: -1.5, satellites: 9 },
      };
      const [compact, full] = [true, false].map((gzip) => encodeKuraProtobuf(payload, gzip));
      forms.add(compact[0] === 0x1f);
      assert(compact[0] === 0x1f ? compact.length < full.length : compact.length === full.length);
      assert.deepEqual(plain(await decodePayload(compact)), { ...payload, metrics: { ...metrics } });
    }),
    SEEDED,
  );
  assert.equal(forms.size, 2);
});

Deno.test("JSON is read in any letter case and with exact integers, and written with base64 for bytes", async () => {
  const text =
    '\ufeff{"SentOn": 5, "METRICS": {"a": 18446744073709551615}, "position": {"Latitude": 1}, "body": "AQ=="}';
  const expected = {
    sentOn: 5,
    metrics: { a: 2n ** 64n - 1n },
    position: { latitude: 1, longitude: 0 },
    body: Uint8Array.of(1),
  };
  assert.deepEqual(plain(await decodePayload(utf8(text))), expected);
  const json = encodeKuraJson({ metrics: typedMetrics({ b: Uint8Array.of(1), n: NaN }), body: Uint8Array.of(2) });
  assert.equal(json, '{"metrics":{"b":"AQ==","n_error":"not a finite number"},"body":"Ag=="}');
});

Deno.test("what is neither encoding becomes the body, a gzip bomb included, and nothing throws", async () => {
  const bomb = new Uint8Array(
    gzipSync(encodeKuraProtobuf({ metrics: typedMetrics({}), body: new Uint8Array(5_000_000) }, false)),
  );
  for (const body of [utf8("hello"), utf8('{"metrics": {"a": null}}'), utf8('{"other": 1}'), utf8("[]"), bomb]) {
    assert.deepEqual(plain(await decodePayload(body)), { metrics: {}, body });
  }
  await fc.assert(
    fc.asyncProperty(fc.uint8Array(), async (bytes) => void assert((await decodePayload(bytes)).metrics)),
    SEEDED,
  );
});
