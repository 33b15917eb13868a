import assert from "node:assert/strict";
import { join, relative } from "node:path";
import { ROOT, tempDirectory } from "../support/basics.ts";
import { plugIn } from "../support/serial.ts";
import { testBroker } from "../support/servers.ts";
import { succeed } from "./checkout.ts";

const program = (specifier: string) => `
import { DataService, openPort, VERSION } from "${specifier}";

await using port = await openPort("port", { baud: 9600 });
await port.write(VERSION);
await port.drain();
await using service = await DataService.open({
  gateway: { account: "acme", id: "gw1", stateDir: "state" },
  mqtt: { url: Deno.args[0] },
});
const confirmed = Promise.withResolvers<unknown>();
using _listener = service.on("confirmed", confirmed.resolve);
await service.publish("#account-name/#client-id/notes", "hello", { qos: 1 });
await confirmed.promise;
`;

async function assertWorks(directory, specifier: string, flags: string[] = []) {
  await using broker = await testBroker();
  using device = plugIn(directory.file("port"));
  directory.write("program.ts", program(specifier));
  await succeed([Deno.execPath(), "run", "-A", ...flags, "program.ts", broker.url], { cwd: directory.path });
  assert.deepEqual(broker.messages, [{ topic: "acme/gw1/notes", payload: "hello", qos: 1, retain: false }]);
  await device.hears(JSON.parse(Deno.readTextFileSync(join(ROOT, "package.json"))).version);
}

Deno.test("another project maps sluice to mod.ts, and its program runs and passes the type check", async () => {
  using directory = tempDirectory();
  const imports = { sluice: relative(directory.path, join(ROOT, "mod.ts")) };
  directory.write("deno.json", JSON.stringify({ imports }));
  await assertWorks(directory, "sluice", ["--check"]);
});

Deno.test("a script with no project imports mod.ts by its path, given the import map", async () => {
  using directory = tempDirectory();
  await assertWorks(directory, join(ROOT, "mod.ts"), ["--import-map", join(ROOT, "deno.json")]);
});
