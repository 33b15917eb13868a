import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { dirname, join } from "node:path";
import { thermalDriver } from "../docs/examples/thermal_driver.ts";
import { loadConfig } from "../core/gateway/config/load.ts";
import { REGISTRIES } from "../cli/registries.ts";
import { ROOT, tempDirectory, until } from "./support/basics.ts";
import { testGateway } from "./support/gateway.ts";
import { PAGES, readPage } from "./support/manual.ts";
import { runToEnd } from "./support/process.ts";
import { testBroker } from "./support/servers.ts";

const textOf = (page: string) => readPage(page).replace(/^```[^]*?^```/gm, "");
const anchorsOf = (page: string) =>
  [...textOf(page).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
    title.toLowerCase().replace(/[^\w -]/g, "").replaceAll(" ", "-")
  );

Deno.test("every link in the manual leads somewhere, and one leads to every page", () => {
  const links = PAGES.flatMap((page) =>
    [...textOf(page).matchAll(/\]\((?!https?:)([^)#]*)#?([^)]*)\)/g)]
      .map(([, path, anchor]) => ({ page, target: path === "" ? page : join(dirname(page), path), anchor }))
  );
  const isBroken = ({ target, anchor }) =>
    !existsSync(join(ROOT, target)) || (anchor && !anchorsOf(target).includes(anchor));
  assert.deepEqual(links.filter(isBroken), []);
  assert.deepEqual(PAGES.filter((page) => !links.some((link) => link.target === page && link.page !== page)), [
    "README.md",
  ]);
});

Deno.test("every export of the library has a summary, and an example that passes the type checker", async () => {
  const { stdout } = await runToEnd([Deno.execPath(), "doc", "--json", "mod.ts"], { cwd: ROOT });
  const { symbols } = Object.values(JSON.parse(stdout).nodes)[0];
  using directory = tempDirectory();
  const files = symbols.map(({ name, declarations: [{ jsDoc }] }) => {
    const [, example] = /^[A-Z][^]*?\.\n\n```ts\n([^]*)```/.exec(jsDoc?.doc) ?? assert.fail(`${name} lacks one`);
    assert(example.split(name).length > 2, `the example of ${name} does not use it`);
    return directory.write(`${name}.ts`, example);
  });
  const config = JSON.parse(Deno.readTextFileSync(join(ROOT, "deno.json")));
  const imports = { ...config.imports, sluice: join(ROOT, "mod.ts") };
  directory.write("deno.json", JSON.stringify({ imports, nodeModulesDir: "none" }));
  Deno.copyFileSync(join(ROOT, "deno.lock"), directory.file("deno.lock"));
  const { code, stderr } = await runToEnd([Deno.execPath(), "check", "-q", ...files], { cwd: directory.path });
  assert.equal(code, 0, stderr);
});

Deno.test("the driver in the guide for contributors is the example file, and it runs", async () => {
  const source = Deno.readTextFileSync(join(ROOT, "docs/examples/thermal_driver.ts"));
  assert(readPage("CONTRIBUTING.md").includes(source));
  using directory = tempDirectory();
  await using broker = await testBroker();
  const cpu = { driver: "thermal", file: directory.write("temp", "41500\n"), everyMs: 10 };
  const drivers = { thermal: () => Promise.resolve(thermalDriver) };
  await using sluice = await testGateway({ mqtt: { url: broker.url }, devices: { cpu } }, drivers);
  const { topic, payload } = await until("a reading", () => broker.messages[0]);
  assert.deepEqual([topic, JSON.parse(payload).metrics], ["acme/gw1/cpu/data", { temperature: 41.5 }]);
  directory.write("temp", "");
  await sluice.reaches("cpu", "offline");
  assert.match((await sluice.points("cpu")).temperature.reason, /no number/);
});

Deno.test("the examples of computed points, intervals, control and asking pass the check", async () => {
  using directory = tempDirectory();
  const exampleIn = (page, pattern) => pattern.exec(readPage(page))[1];
  const text = exampleIn("docs/processing/computed.md", /```yaml\n([^`]*)/) +
    exampleIn("docs/devices/lines.md", /## Asking\s+```yaml\ndevices:\n([^`]*)/) +
    "ports: { scale: { path: tty, baud: 9600 } }";
  const { devices } = await loadConfig(directory.write("sluice.yaml", text), REGISTRIES);
  assert.deepEqual(devices.map(({ name }) => name), ["meter", "site", "scale", "supply"]);
  for (const page of ["docs/processing/intervals.md", "docs/processing/control.md"]) {
    await loadConfig(directory.write("sluice.yaml", exampleIn(page, /```yaml\n([^`]*)/)), REGISTRIES);
  }
});
