// Values that the compact form could get nearly right.

import assert from "node:assert/strict";
import { Metrics } from "../../../../core/pipeline/points/metrics.ts";
import { tempDirectory } from "../../../support/basics.ts";
import { openOnThisThread, reading } from "./support.ts";

Deno.test("a negative zero, and a fraction after a number near the limit of exact ones, come back exactly", async () => {
  const runs = [[0, -0, 0], [2 ** 49 + 1, 0.000_000_001, 2], [1, Math.PI, 1]];
  const layout = runs.map((_, index) => ({ name: `p${index}`, type: "float64" }));
  const polls = [0, 1, 2].map((poll) => runs.map((run) => run[poll]));
  using directory = tempDirectory();
  await using store = await openOnThisThread(directory, { maxMessages: 9 });
  for (const values of polls) {
    await store.append(
      { ...reading(), reading: { ...reading().reading, metrics: new Metrics(layout, values) } },
      "now",
    );
  }
  const stored = (await Array.fromAsync(store.pages())).flat();
  assert.deepEqual(stored.map(({ reading }) => reading.metrics.values), polls);
});
