import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { dirname, join } from "node:path";
import { REGISTRIES } from "../cli/registries.ts";
import { ROOT } from "./support/basics.ts";

const MAY_IMPORT = {
  "main.ts": ["cli"],
  "mod.ts": ["core", "transports", "drivers", "services"],
  cli: ["core", "transports", "drivers", "services", "http", "ffi"],
  http: ["core"],
  services: ["core", "transports", "drivers", "ffi"],
  drivers: ["core", "transports", "ffi"],
  transports: ["core", "ffi"],
  core: [],
  ffi: [],
};

// Each entry may import only those before it.
const ORDER = {
  core: ["base", "input", "pki", "pipeline", "gateway", "admin", "fleet", "dialects", "data_service.ts"],
  "core/pipeline": ["link", "points", "store", "publish", "devices", "intervals", "uplink"],
};

const filesOf = (layer: string) =>
  layer.endsWith(".ts") ? [layer] : readdirSync(join(ROOT, layer), { recursive: true })
    .filter((name) => /\.tsx?$/.test(name)).map((name) => join(layer, name));
const textOf = (file: string) => Deno.readTextFileSync(join(ROOT, file));
const SOURCE = Object.keys(MAY_IMPORT).flatMap(filesOf);

const ANY_IMPORT = /(?:^import |from |import\()"([^"\s]+)"/gm;
const IMPORT_AT_START = /^(?:import|export) (?!type )(?:[^;]*? from )?"([^"]+)"/gm;

/** The project's own files by their paths, and packages by their names. */
const importsOf = (file: string, pattern = ANY_IMPORT) =>
  [...textOf(file).matchAll(pattern)].map(([, path]) => path.startsWith(".") ? join(dirname(file), path) : path);
const IMPORTS = SOURCE.flatMap((file) => importsOf(file).map((path) => [file, path]))
  .filter(([, path]) => /\.tsx?$/.test(path));

function reachedFrom(entries: string[], pattern = ANY_IMPORT) {
  const reached = new Set(entries);
  for (const file of reached) if (/\.tsx?$/.test(file)) importsOf(file, pattern).forEach((path) => reached.add(path));
  return reached;
}

/** The imports between different entries of a folder, as pairs of their names, each with the files. */
function importsWithin(folder: string) {
  const entryOf = (path) => path.slice(folder.length + 1).split("/")[0];
  return IMPORTS.filter((pair) => pair.every((path) => path.startsWith(`${folder}/`)))
    .map((pair) => [...pair.map(entryOf), pair.join(" -> ")]).filter(([from, to]) => from !== to);
}

/** One circle, or nothing. */
function findCircle(edges) {
  const [targets, cleared] = [Map.groupBy(edges, ([from]) => from), new Set()];
  const visit = (node, trail) => {
    if (trail.includes(node)) return [...trail.slice(trail.indexOf(node)), node];
    if (cleared.has(node)) return undefined;
    const circle = (targets.get(node) ?? []).values().map(([, to]) => visit(to, [...trail, node])).find(Boolean);
    cleared.add(node);
    return circle;
  };
  return targets.keys().map((node) => visit(node, [])).find(Boolean);
}

for (const [layer, allowed] of Object.entries(MAY_IMPORT)) {
  Deno.test(`${layer} imports ${allowed.length > 0 ? `only ${allowed.join(", ")}` : "no other layer"}`, () => {
    const imports = IMPORTS.filter(([file]) => file.split("/")[0] === layer);
    assert(imports.length > 0);
    assert.deepEqual(imports.filter(([, path]) => ![layer, ...allowed].includes(path.split("/")[0])), []);
  });
}

for (const [folder, order] of Object.entries(ORDER)) {
  Deno.test(`in ${folder}, imports run one way: ${order.join(", ")}`, () => {
    assert.deepEqual(readdirSync(join(ROOT, folder)).sort(), order.toSorted());
    const upward = importsWithin(folder).filter(([from, to]) => order.indexOf(from) < order.indexOf(to));
    assert.deepEqual(upward.map(([, , files]) => files), []);
  });
}

Deno.test("drivers/ has a folder for each registered driver and no other, and none imports another", () => {
  const folders = readdirSync(join(ROOT, "drivers")).filter((name) => name !== "registry.ts");
  assert.deepEqual(folders.sort(), Object.keys(REGISTRIES.drivers).sort());
  assert.deepEqual(importsWithin("drivers").filter(([from]) => from !== "registry.ts"), []);
});

Deno.test("the console imports nothing of the gateway, and the gateway only the types of its answers", () => {
  const isConsole = (file) => file.startsWith("http/console/");
  const crossing = IMPORTS.filter(([file, path]) => isConsole(file) !== isConsole(path));
  assert.deepEqual([...new Set(crossing.map(([, path]) => path))], ["http/console/answers.ts"]);
});

Deno.test("no folder of the pipeline has more than 20 files", () => {
  const folders = Map.groupBy(filesOf("core/pipeline"), dirname);
  assert(folders.size > 10);
  assert.deepEqual([...folders].filter(([, files]) => files.length > 20).map(([folder]) => folder), []);
});

Deno.test("no two files export a type of the same name", () => {
  const declarations = SOURCE.flatMap((file) =>
    [...textOf(file).matchAll(/^export (?:class|interface|type) (\w+)/gm)].map(([, name]) => ({ name, file }))
  );
  assert(declarations.length > 500);
  assert.deepEqual([...Map.groupBy(declarations, ({ name }) => name).values()].filter(({ length }) => length > 1), []);
});

Deno.test("no files import each other in a circle, nor do services, and imports of types count", () => {
  assert.deepEqual(findCircle([["a", "b"], ["b", "c"], ["c", "b"]]), ["b", "c", "b"]);
  assert.deepEqual([findCircle(IMPORTS), findCircle(importsWithin("services"))], [undefined, undefined]);
});

Deno.test("the core names no driver, service or dialect, except in the dialects themselves", () => {
  const { drivers, services, dialects } = REGISTRIES;
  // "json" is also a format of the log, and the default encoding.
  const names = Object.keys({ ...drivers, ...services, ...dialects }).filter((name) => name !== "json");
  const named = new RegExp(`(?<!\\*.*|//.*)["'\`](${names.join("|")})["'\`]`);
  assert.deepEqual(
    filesOf("core").filter((file) => !file.startsWith("core/dialects/") && named.test(textOf(file))),
    [],
  );
});

Deno.test("no code branches on the words of a message, unless a library gives nothing else", () => {
  const readsLibraryMessages = [
    "core/input/xml/parse.ts",
    "core/input/yaml/yaml_syntax.ts",
    "services/apps/guest.ts",
    "services/opcua_server/library_mends.ts",
  ];
  const prose = String.raw`(\b(reason|message|cause|trouble|why)|messageOf\(\w+\))`;
  const branches = new RegExp(
    String
      .raw`${prose}[?!]?\.(includes|startsWith|endsWith|match|(lastI|i)ndexOf)\(|\.(test|exec)\([\w.]*${prose}\)|\. Fix: "`,
  );
  assert.deepEqual(SOURCE.filter((file) => branches.test(textOf(file))).sort(), readsLibraryMessages);
});

Deno.test("the rejection machine reads no clock, waits for nothing and calls no store", () => {
  const files = filesOf("core/pipeline/uplink/rejections");
  assert(files.length > 0);
  const impure = /performance\.now|Date\.now|Math\.random|setTimeout|\bawait\b|Promise|store\/store\.ts/;
  assert.deepEqual(files.filter((file) => impure.test(textOf(file))), []);
});

Deno.test("every source file is used by the executable, a worker or the library", () => {
  const workers = SOURCE.filter((file) => /(_worker|apps\/entry)\.ts$/.test(file));
  const reached = reachedFrom(["main.ts", "mod.ts", "http/console/main.tsx", ...workers]);
  assert.deepEqual(SOURCE.filter((file) => !reached.has(file)), []);
});

Deno.test("whatever stamps a reading or a message asks the gateway's clock, which may be a receiver's", () => {
  const files = ["core/pipeline", "core/gateway", "core/dialects", "drivers", "services/apps"].flatMap(filesOf);
  assert.deepEqual(files.filter((file) => /Date\s*\.now\b/.test(textOf(file))).sort(), [
    "core/pipeline/publish/clock_evidence.ts",
    "core/pipeline/publish/clock_watch.ts",
    "core/pipeline/store/fresh_id.ts",
    "core/pipeline/store/sqlite/row_table.ts",
  ]);
});

Deno.test("the protocol cores read no clock and set no timer", () => {
  const files = filesOf("drivers").filter((file) => /^drivers\/(\w+\/protocol|mvb\/runtime)\//.test(file));
  assert(files.length > 0);
  assert.deepEqual(files.filter((file) => /performance\.now|Date\.now|setTimeout|\bDeno\./.test(textOf(file))), []);
});

Deno.test("a gateway starts, and its store runs, with only the packages that they need", () => {
  const packagesOf = (...entries: string[]) =>
    [...reachedFrom(entries, IMPORT_AT_START)].filter((path) => !path.endsWith(".ts")).sort();
  assert.deepEqual(packagesOf("core/pipeline/store/store_worker.ts"), ["node:sqlite"]);
  assert.deepEqual(
    packagesOf("main.ts", "cli/run/run.ts", "drivers/modbus/driver.ts").filter((name) => !name.startsWith("node:")),
    ["fastest-levenshtein", "valibot"],
  );
});
