import assert from "node:assert/strict";
import * as fc from "fast-check";
import { PositionSet } from "../../../../core/pipeline/store/queue/position_set.ts";
import { SEEDED } from "../../../support/basics.ts";

Deno.test("a set of runs holds what a plain set does, in order", async () => {
  await fc.assert(
    fc.property(fc.array(fc.nat(20), { maxLength: 30 }), (positions) => {
      const set = new PositionSet();
      for (const position of positions) set.add(position);
      const sorted = [...new Set(positions)].sort((a, b) => a - b);
      const held = Array.from({ length: 23 }, (_, index) => index - 1).filter((position) => set.has(position));
      assert.deepEqual([[...set], held, set.size], [sorted, sorted, sorted.length]);
    }),
    SEEDED,
  );
});
