import assert from "node:assert/strict";
import { join } from "node:path";
import { tempDirectory } from "../support/basics.ts";
import { Process, runToEnd } from "../support/process.ts";
import { installPacked } from "./peers.ts";

const names = (path) => [...Deno.readDirSync(path)].map(({ name }) => name);

Deno.test("the packed executable", async (test) => {
  using directory = tempDirectory();
  const { executable, options } = await installPacked(directory, { isAlone: true });
  const unpackedIn = (parent) => join(directory.file(parent), `sluice-${Deno.uid()}`);
  const version = (parent, program = executable) =>
    runToEnd([program, "--version"], {
      ...options,
      env: { ...options.env, SLUICE_RUNTIME_DIR: directory.file(parent) },
    });

  await test.step("runs the demo beside another project's files, and its curl line works", async () => {
    directory.write("deno.json", "{ not json");
    directory.write("package.json", '{ "type": "commonjs", "dependencies": { "absent": "1" } }');
    await using demo = new Process([executable, "demo"], options);
    await demo.expect("stdout", /^acme\/gw1\/meter\/data /m);
    const [curl] = await demo.expect("stdout", /curl .*/);
    assert.equal(JSON.parse((await runToEnd(["sh", "-c", curl], options)).stdout).voltage.quality, "good");
    assert.deepEqual([(await demo.stop()).code, demo.stderr], [0, ""]);
  });

  await test.step("unpacks once into a private directory, even when started three times at once", async () => {
    const results = await Promise.all([1, 2, 3].map(() => version("raced")));
    assert.deepEqual(results.map(({ code, stderr }) => [code, stderr]), Array(3).fill([0, ""]));
    assert.equal(Deno.statSync(unpackedIn("raced")).mode & 0o777, 0o700);
    const [only, ...others] = names(unpackedIn("raced"));
    const inode = () => Deno.statSync(join(unpackedIn("raced"), only, "deno")).ino;
    const before = inode();
    await version("raced");
    assert.deepEqual([others, inode()], [[], before]);
  });

  await test.step("unpacks again when a file has been cleaned away", async () => {
    const worker = join(unpackedIn("runtime"), names(unpackedIn("runtime"))[0], "store_worker.js");
    await Deno.remove(worker);
    assert.deepEqual([(await version("runtime")).code, Deno.statSync(worker).isFile], [0, true]);
  });

  await test.step("refuses a directory that others can write to", async () => {
    await Deno.chmod(unpackedIn("runtime"), 0o777);
    const { code, stderr } = await version("runtime");
    assert.equal(code, 1);
    assert.match(stderr, /own directory, mode 700/);
  });

  await test.step("refuses to unpack a damaged copy", async () => {
    const content = await Deno.readFile(executable);
    content[content.length >> 1] ^= 1;
    await Deno.writeFile(directory.file("damaged"), content, { mode: 0o755 });
    const { code, stderr } = await version("fresh", directory.file("damaged"));
    assert.deepEqual([code, names(unpackedIn("fresh"))], [1, []]);
    assert.match(stderr, /is damaged/);
  });
});
