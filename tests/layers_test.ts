import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { dirname, join } from "node:path";
import { ROOT } from "./support/basics.ts";

const MAY_IMPORT = {
  "main.ts": ["cli"],
  "mod.ts": ["core", "drivers"],
  cli: ["core", "drivers", "http", "ffi"],
  http: ["core"],
  drivers: ["core", "ffi"],
  core: [],
  ffi: [],
};

const filesOf = (layer: string) =>
  layer.endsWith(".ts") ? [layer] : readdirSync(join(ROOT, layer), { recursive: true })
    .filter((name) => name.endsWith(".ts")).map((name) => join(layer, name));
const textOf = (file: string) => Deno.readTextFileSync(join(ROOT, file));

const ANY_IMPORT = /(?:^import |from |import\()"([^"\s]+)"/gm;
const IMPORT_AT_START = /^(?:import|export) (?!type )(?:[^;]*? from )?"([^"]+)"/gm;

/** The project's own files by their paths, and packages by their names. */
const importsOf = (file: string, pattern = ANY_IMPORT) =>
  [...textOf(file).matchAll(pattern)].map(([, path]) => path.startsWith(".") ? join(dirname(file), path) : path);

function reachedFrom(entries: string[], pattern = ANY_IMPORT) {
  const reached = new Set(entries);
  for (const file of reached) if (file.endsWith(".ts")) importsOf(file, pattern).forEach((path) => reached.add(path));
  return reached;
}

for (const [layer, allowed] of Object.entries(MAY_IMPORT)) {
  Deno.test(`${layer} imports ${allowed.length > 0 ? `only ${allowed.join(", ")}` : "no other layer"}`, () => {
    const imports = filesOf(layer).flatMap((file) => importsOf(file).map((path) => ({ file, path })))
      .filter(({ path }) => path.endsWith(".ts"));
    assert(imports.length > 0);
    assert.deepEqual(imports.filter(({ path }) => ![layer, ...allowed].includes(path.split("/")[0])), []);
  });
}

Deno.test("every source file is used by the executable, a worker or the library", () => {
  const files = Object.keys(MAY_IMPORT).flatMap(filesOf);
  const reached = reachedFrom([
    "main.ts",
    "mod.ts",
    ...files.filter((file) => /(_worker|apps\/entry)\.ts$/.test(file)),
  ]);
  assert.deepEqual(files.filter((file) => !reached.has(file)), []);
});

Deno.test("the protocol cores read no clock and set no timer", () => {
  const files = ["core/modbus", "core/pcn", "core/mvb/runtime", "core/mvb/wire"].flatMap(filesOf);
  assert.deepEqual(files.filter((file) => /performance\.now|Date\.now|setTimeout|\bDeno\./.test(textOf(file))), []);
});

Deno.test("a gateway starts, and its store runs, with only the packages that they need", () => {
  const packagesOf = (...entries: string[]) =>
    [...reachedFrom(entries, IMPORT_AT_START)].filter((path) => !path.endsWith(".ts")).sort();
  assert.deepEqual(packagesOf("core/store/store_worker.ts"), ["node:sqlite"]);
  assert.deepEqual(
    packagesOf("main.ts", "cli/run.ts", "drivers/modbus/driver.ts").filter((name) => !name.startsWith("node:")),
    ["fastest-levenshtein", "hono", "valibot"],
  );
});
