import assert from "node:assert/strict";
import { tempDirectory } from "../support/basics.ts";
import { EXAMPLE, mvbDataset } from "../support/mvb.ts";
import { FROM_SOURCE, runToEnd } from "../support/process.ts";

function inFolder(directory) {
  return async (expectedCode, ...args) => {
    const { code, stdout, stderr } = await runToEnd([...FROM_SOURCE, "mvb", ...args], { cwd: directory.path });
    assert.equal(code, expectedCode, stdout + stderr);
    return stdout + stderr;
  };
}

Deno.test("mvb new writes a clean starter, and replaces nothing unasked", async () => {
  using directory = tempDirectory();
  const mvb = inFolder(directory);
  await mvb(0, "new", "unit");
  assert.match(await mvb(0, "check", "unit", "--ids"), /PdmProgram +1 +AllClosed = AND DoorClosed\n.*0 warnings/);
  const mine = directory.write("mine.yaml", "# mine");
  assert.match(await mvb(1, "new", "mine.yaml"), /mine.yaml: it exists. Fix: .*--force/);
  assert.equal(Deno.readTextFileSync(mine), "# mine");
  await mvb(0, "new", "mine.yaml", "--force");
  assert.match(Deno.readTextFileSync(mine), /TrafficStore:/);
  assert.match(await mvb(2, "new", "mine.mdb"), /must end in .yaml or .xml/);
  assert.match(await mvb(0, "tables"), /_VarTypes\n +B1 +BOOLEAN1/);
});

Deno.test("mvb export, import and build give the database of the original", async () => {
  using directory = tempDirectory();
  const mvb = inFolder(directory);
  await mvb(0, "export", `${EXAMPLE}/project.yaml`, "csv");
  assert.match(Deno.readTextFileSync(directory.file("csv/Variables.csv")), /\n2,Effort,/);
  await mvb(0, "import", "csv", "again.yaml");
  assert.match(await mvb(0, "build", "again.yaml", "b.mvbdb"), /not Eurotech's binary format/);
  await mvb(0, "build", `${EXAMPLE}/project.yaml`, "a.mvbdb");
  assert.deepEqual(Deno.readFileSync(directory.file("b.mvbdb")), Deno.readFileSync(directory.file("a.mvbdb")));
});

Deno.test("an overload is a warning for a listener, and an error in the poll list, which offers a cure", async () => {
  using directory = tempDirectory();
  const mvb = inFolder(directory);
  const TrafficStore = [1, 2, 3, 4].map((n) => ({ ...mvbDataset(`p${n}`, n, "SINK"), PollPeriod: 4, ScanOrder: 1 }));
  directory.write("busy.yaml", JSON.stringify({ TrafficStore }));
  assert.match(await mvb(0, "check", "busy.yaml"), /warning: .*\[high-load]/);
  assert.match(await mvb(1, "polllist", "busy.yaml"), /OVERLOAD +1 2 3 4\n[^]*error: .*\[overload]/);
  assert.match(await mvb(1, "polllist", "busy.yaml", "--balance"), /from 106.7 % to 26.7 %[^]* 4 +1 +4 +p4/);
  directory.write("busy.yaml", JSON.stringify({ TrafficStore, MvbBusAdmin: {} }));
  assert.match(await mvb(1, "check", "busy.yaml", "--json"), /"rule": "overload"/);
  await mvb(1, "build", "busy.yaml", "busy.mvbdb");
  assert.throws(() => Deno.statSync(directory.file("busy.mvbdb")), Deno.errors.NotFound);
});
