import assert from "node:assert/strict";
import { Audit } from "../../../core/admin/audit.ts";
import { tempDirectory } from "../../support/basics.ts";

Deno.test("entries that the disk refuses are shown meanwhile, and written once when it takes them", async () => {
  using directory = tempDirectory();
  const [stateDir, warnings] = [`${directory.path}/state`, []];
  const audit = new Audit(stateDir, (_level, _subject, message) => warnings.push(message));
  const targetsOf = async (audit) => (await audit.latest(10)).map(({ target }) => target);
  for (const target of ["a", "b"]) {
    audit.record({ actor: "test", action: "preset", target, outcome: "done" });
    await audit.flushed();
  }
  assert.deepEqual([await targetsOf(audit), warnings.length], [["b", "a"], 1]);
  Deno.mkdirSync(stateDir);
  await audit.close();
  assert.deepEqual([await targetsOf(audit), await targetsOf(new Audit(stateDir, () => {}))], [["b", "a"], ["b", "a"]]);
});
