import assert from "node:assert/strict";
import { join } from "node:path";
import { v8Argument } from "../../core/base/v8_flags.ts";
import { ROOT, tempDirectory } from "../support/basics.ts";
import { runToEnd } from "../support/process.ts";

Deno.test("writing to a descriptor keeps its optimised code", async () => {
  using directory = tempDirectory();
  const script = directory.write(
    "writes.ts",
    `import { openTerminal, write } from ${JSON.stringify(join(ROOT, "ffi/descriptor.ts"))};
     const [fd, frame] = [openTerminal("/dev/null"), new Uint8Array(8)];
     let total = 0;
     for (let round = 0; round < 2000; round++) {
       await 0;
       for (let turn = 0; turn < 100; turn++) total += write(fd, frame);
     }
     console.log("wrote", total);`,
  );
  const flags = v8Argument("--trace-opt", "--trace-deopt", "--no-concurrent-recompilation");
  const { stdout } = await runToEnd([Deno.execPath(), "run", "-A", "--no-config", flags, script]);
  assert.match(stdout, /wrote 1600000/);
  assert.match(stdout, /completed (optimizing|compiling).*TURBOFAN/);
  const deoptimisations = stdout.match(/bailout/g) ?? [];
  assert(deoptimisations.length < 5, `${deoptimisations.length} deoptimisations`);
});
