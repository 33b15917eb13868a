import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { dirname, join } from "node:path";
import { ROOT } from "./support/basics.ts";

const MAY_IMPORT = { ffi: [], core: [], http: ["core"], drivers: ["core", "ffi"] };

for (const [layer, allowed] of Object.entries(MAY_IMPORT)) {
  Deno.test(`${layer}/ imports ${allowed.length > 0 ? `only ${allowed.join(" and ")}` : "no other layer"}`, () => {
    const imports = readdirSync(join(ROOT, layer), { recursive: true }).filter((name) => name.endsWith(".ts"))
      .map((name) => join(layer, name))
      .flatMap((file) =>
        [...Deno.readTextFileSync(join(ROOT, file)).matchAll(/(?:from |import\()"(\.[^"]+)"/g)]
          .map(([, path]) => ({ file, target: join(dirname(file), path).split("/")[0] }))
      );
    assert(imports.length > 0);
    assert.deepEqual(imports.filter(({ target }) => target !== layer && !allowed.includes(target)), []);
  });
}
