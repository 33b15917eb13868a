import assert from "node:assert/strict";
import { ENTRIES, execute } from "../../scripts/build.ts";

// The minifier inlines a `using` variable that is read only once, and its disposal goes with it.
Deno.test("minifying loses no using declaration", async () => {
  for (const entry of ENTRIES) {
    const count = async (...flags) =>
      (await execute(Deno.execPath(), ["bundle", "--quiet", ...flags, entry])).match(/\busing [\w$]+ ?=/g)?.length;
    assert.equal(await count("--minify"), await count(), `${entry}: use try and finally, or a DisposableStack`);
  }
});
