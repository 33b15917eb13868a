import assert from "node:assert/strict";
import { crc32 } from "node:zlib";
import * as fc from "fast-check";
import { checksumOf } from "../../../../core/pipeline/store/codec/checksum.ts";
import { SEEDED } from "../../../support/basics.ts";

Deno.test("a row's checksum is zlib's CRC-32 of its topic and payload", async () => {
  await fc.assert(
    fc.property(fc.string({ unit: "binary", minLength: 1 }), fc.uint8Array(), (topic, payload) => {
      assert.equal(checksumOf(topic, payload), crc32(Uint8Array.of(...new TextEncoder().encode(topic), ...payload)));
    }),
    SEEDED,
  );
});
