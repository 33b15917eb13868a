import assert from "node:assert/strict";
import { tempDirectory } from "../support/basics.ts";
import { runToEnd } from "../support/process.ts";
import { installPacked, startLibmodbusServer } from "./peers.ts";

Deno.test("the packed executable measures libmodbus, and starts its own helpers with no Deno installed", async () => {
  using directory = tempDirectory();
  const { executable, options } = await installPacked(directory, { isAlone: true });
  const bench = async (line) => {
    const { code, stdout, stderr } = await runToEnd([executable, "bench", ...line.split(" "), "--json"], options);
    assert.equal(code, 0, stderr);
    return JSON.parse(stdout);
  };
  await using server = await startLibmodbusServer();
  const { modbus } = await bench(`modbus --port ${server.path} --baud 115200 --reads 100 --timeout 10000`);
  assert.deepEqual([modbus.answered, modbus.errors, modbus.wire], [100, {}, null]);
  assert.doesNotMatch(server.stdout, /wrote/);

  const { roundTrip, disk, plant } = await bench(`--seconds 0.3 --devices 2 --dir ${directory.path}`);
  assert(roundTrip.answered > 0 && disk.intactMessages > 1000 && plant.verifiedMessages >= 2);
  assert.deepEqual([...Deno.readDirSync(directory.path)].map(({ name }) => name).sort(), ["runtime", "sluice"]);
});
