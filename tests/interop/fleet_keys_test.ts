// Keys and signatures pass between Sluice and minisign, in both directions.

import assert from "node:assert/strict";
import { readSecretKey, signFile } from "../../cli/fleet/secret_key.ts";
import { tempDirectory } from "../support/basics.ts";
import { runToEnd } from "../support/process.ts";
import { installPacked } from "./peers.ts";

Deno.test("minisign signs with a key of Sluice's, with and without a password, and verifies what Sluice signs", async () => {
  using directory = tempDirectory();
  const { options } = await installPacked(directory);
  const shell = async (script, expected = 0) => {
    const { code, stdout, stderr } = await runToEnd(["sh", "-ec", script], options);
    assert.equal(code, expected, stdout + stderr);
    return stdout + stderr;
  };
  const content = new TextEncoder().encode("a build");
  directory.write("file", content);
  const open = await shell("./sluice fleet keygen open.key");
  assert.match(open, /^RW\S{54}\n$/);
  assert.equal(Deno.statSync(directory.file("open.key")).mode & 0o777, 0o600);
  assert.match(await shell("./sluice fleet keygen open.key", 1), /is there already/);
  await shell(`minisign -S -s open.key -m file; minisign -V -P ${open.trim()} -m file`);
  directory.write("file.minisig", signFile(content, "a comment", await readSecretKey(directory.file("open.key"))));
  await shell(`minisign -V -P ${open.trim()} -m file`);

  const [locked] = /RW\S{54}/.exec(
    await shell(`printf 'hush\\nhush\\n' | script -qec "./sluice fleet keygen locked.key" /dev/null`),
  );
  await shell(`echo hush | minisign -S -s locked.key -m file; minisign -V -P ${locked} -m file`);
  await shell("printf 'hush\\nhush\\n' | minisign -G -p theirs.pub -s theirs.key");
  const use = (password) =>
    `echo ${password} | ./sluice fleet take-back push --url mqtt://127.0.0.1:1 --account a --group g --key theirs.key`;
  assert.match(await shell(use("other"), 1), /password of theirs.key is wrong/);
  assert.match(await shell(use("hush"), 1), /Cannot connect to 127.0.0.1:1/);
});
