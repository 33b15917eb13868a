import assert from "node:assert/strict";
import * as fc from "fast-check";
import { FrameTrace } from "../../../../core/pipeline/link/frame_trace.ts";
import { SEEDED } from "../../../support/basics.ts";

function traced(endsAt, pieces) {
  const trace = new FrameTrace({ capacityBytes: 64, maxFrameBytes: 8, endsAt });
  for (const piece of pieces) {
    const bytes = new TextEncoder().encode(piece.replace(">", ""));
    trace.record(piece.startsWith(">") ? "sent" : "received", bytes, bytes.length);
  }
  return trace.frames().map(({ bytes }) => new TextDecoder().decode(bytes));
}

Deno.test("received pieces are joined up to a request, up to a line feed, or not at all", () => {
  const pieces = [">ask", "a", "b\n", "c", ">ask", "0123456789", "d"];
  assert.deepEqual(traced("request", pieces), ["ask", "ab\nc", "ask", "01234567", "d"]);
  assert.deepEqual(traced("lineFeed", pieces), ["ask", "ab\n", "c", "ask", "01234567", "d"]);
  assert.deepEqual(traced("piece", pieces), ["ask", "a", "b\n", "c", "ask", "01234567", "d"]);
});

Deno.test("a trace has the latest frames that fit, each whole and with its own peer and note", async () => {
  const frames = fc.array(fc.record({ bytes: fc.uint8Array({ maxLength: 400, size: "max" }), hasNote: fc.boolean() }), {
    maxLength: 150,
    size: "max",
  });
  await fc.assert(
    fc.property(frames, fc.constantFrom(500, 1e5), (frames, capacityBytes) => {
      const trace = new FrameTrace({ capacityBytes, maxFrameBytes: 400, endsAt: "piece" });
      const expected = frames.map(({ bytes, hasNote }, index) => {
        trace.record("received", bytes, bytes.length, `peer ${index}`);
        if (hasNote) trace.annotate(`note ${index}`);
        return [bytes.toHex(), `peer ${index}`, hasNote ? `note ${index}` : undefined];
      }).slice(-100);
      while (expected.reduce((sum, [hex]) => sum + hex.length / 2, 0) > capacityBytes) expected.shift();
      assert.deepEqual(trace.frames().map(({ bytes, peer, note }) => [bytes.toHex(), peer, note]), expected);
    }),
    { ...SEEDED, numRuns: 50 },
  );
});
