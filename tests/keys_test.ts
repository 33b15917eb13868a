import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { join } from "node:path";
import { ROOT } from "./support/basics.ts";
import { FROM_SOURCE, runToEnd } from "./support/process.ts";

function* namesIn(schema) {
  if (typeof schema !== "object" || schema === null) return;
  const { properties = {}, ...rest } = schema;
  yield* Object.keys(properties);
  for (const part of [...Object.values(properties), ...Object.values(rest)]) yield* namesIn(part);
}

Deno.test("every key of the configuration is named in a test", async () => {
  const names = new Set(namesIn(JSON.parse((await runToEnd([...FROM_SOURCE, "schema"])).stdout)));
  const files = readdirSync(join(ROOT, "tests"), { recursive: true }).filter((name) => name.endsWith(".ts"));
  const words = new Set(files.flatMap((name) => Deno.readTextFileSync(join(ROOT, "tests", name)).match(/\w+/g)));
  assert(names.size > 200);
  assert.deepEqual([...names.difference(words)], []);
});
