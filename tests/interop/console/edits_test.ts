// An edit is never lost, and reaches no further than the screen says.

import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { readdirSync } from "node:fs";
import { until } from "../../support/basics.ts";
import { meterYaml, openConsole, registerDevice } from "./site.ts";

const LIST = "Meter 7\r\nname;type;register;unit\r\nvoltage;uint16;40001;V\r\ncurrent;uint16;40002;A\r\n";
const upload = ({ page }, name, text) =>
  page.getByLabel("Upload the maker's list").setInputFiles({ name, mimeType: "text/csv", buffer: Buffer.from(text) });
const listsIn = ({ directory }) => readdirSync(directory.path).filter((name) => name.endsWith(".csv")).sort();
const namesOf = async (site, device) => Object.keys(await site.points(device));

Deno.test("a list's edits are tested and applied with the form's, again and again, and a column can be added", async () => {
  await using meter = await registerDevice([2301, 5]);
  const yaml = `devices:\n${meterYaml(meter, "points: meter.csv")}`;
  await using site = await openConsole(yaml, { files: { "meter.csv": LIST }, at: "settings/devices/meter" });
  const { field, click, see, bar, page } = site;
  await field("Name in line 3").fill("u1");
  await field("Read every").fill("0.2");
  await click("Test read");
  await page.getByRole("row", { name: "u1 2301 V good" }).waitFor();
  assert.equal(site.text("meter.csv"), LIST);
  await site.keep();
  assert.deepEqual([await namesOf(site, "meter"), site.config().devices.meter.everyMs], [["u1", "current"], 200]);

  await field("Column to add").selectOption("Multiply by");
  await click("Add the column");
  await field("Multiply by in line 3").fill("a tenth");
  await see("with 1 error", bar);
  await site.card("Rows of meter.csv").getByText(/a tenth/).waitFor();
  await site.look("list");
  await field("Multiply by in line 3").fill("0,1");
  await site.keep();
  await until("the scaled value", async () => (await site.points("meter")).u1.value === 230.1);
  assert.equal(
    site.text("meter.csv"),
    "\ufeffMeter 7\r\nname;type;register;unit;multiplier\r\nu1;uint16;40001;V;0,1\r\ncurrent;uint16;40002;A\r\n",
  );
});

Deno.test("a renamed point keeps its place, its comments and an alarm with no settings", async () => {
  const points = (first, alarm) =>
    `devices:
  site:
    driver: computed
    points:
      # The limit of the feeder
      ${first}: { value: 7000, unit: W } # By contract
      # Always on
      ${alarm}:
        expr: "true" # For now
        alarm: {}
      last: { expr: "1" }
`;
  await using site = await openConsole(points("ceiling", "high"), { at: "settings/devices/site" });
  const before = site.text();
  await site.field("Name", site.group("Point ceiling")).fill("cap");
  await site.field("Name", site.group("Point high")).fill("overload");
  await site.click("Review", site.bar);
  await site.see("site › Points › overload: renamed from high", site.bar);
  await site.keep();
  assert.equal(site.text(), before.replace(points("ceiling", "high"), points("cap", "overload")));
  assert.deepEqual((await site.api("GET", "/api/alarms")).body.map(({ name }) => name), ["overload"]);
});

Deno.test("a list of several units is read from the unit that is chosen, and only an applied upload leaves a file", async () => {
  await using meter = await registerDevice([(unitId) => 100 * unitId]);
  const yaml = `devices:\n${meterYaml(meter, "unitId: 3\n    points: { old: { register: 40001 } }")}`;
  await using site = await openConsole(yaml, { at: "settings/devices/meter" });
  const { click, see, dialog, bar } = site;
  const list = "name,slave id,register,type\nthree,3,40001,uint16\nnine,9,40001,uint16\n";
  for (const name of ["first try.csv", "units.csv"]) {
    await upload(site, name, list);
    await see(/It takes the place of (the 1 typed point|first-try.csv, which is not applied yet)/, dialog);
    await click("Replace", dialog);
    await click(/unit 9/);
    await see("The device now has “Unit id” set to “9”");
  }
  assert.deepEqual(listsIn(site), []);
  await site.apply();
  await until("a reading", async () => (await site.points("meter")).nine.value === 900);
  assert.deepEqual([listsIn(site), site.config().devices.meter.unitId], [["units.csv"], 9]);
  await click("Roll back now", bar);
  await see("have been rolled back", bar);
  assert.deepEqual(listsIn(site), []);
});

Deno.test("a list takes the place of a profile, and a shared list says so and can be copied", async () => {
  await using meter = await registerDevice([1, 2]);
  const devices = [["profile: eastron-sdm120", "meter"], ["points: shared.csv\n    unitId: 2", "left"], [
    "points: shared.csv\n    unitId: 3",
    "right",
  ]];
  const yaml = `devices:\n${devices.map((each) => meterYaml(meter, ...each)).join("")}`;
  await using site = await openConsole(yaml, { files: { "shared.csv": LIST }, at: "settings/devices/meter" });
  const { click, see, dialog, field } = site;
  await upload(site, "own.csv", "name,register,type\na,40001,uint16\nb,40002,uint16\n");
  await see("It takes the place of the profile eastron-sdm120", dialog);
  await click("Replace", dialog);
  await see("With these settings the device has 2 points");

  await site.go("settings/devices/left");
  await see("This list is also that of right");
  await field("Name in line 3").fill("u1");
  await see("shared.csv: edited, for left and right", site.bar);
  await click("Make a copy for this device");
  await site.gone("This list is also that of right");
  await site.keep();
  const names = await Promise.all(["meter", "left", "right"].map((device) => namesOf(site, device)));
  assert.deepEqual(names, [["a", "b"], ["u1", "current"], ["voltage", "current"]]);
  assert.equal(site.text("shared.csv"), LIST);
});

Deno.test("a running list's doubts are settled in the console, where a mistyped word gets its likely meanings", async () => {
  await using meter = await registerDevice([65_535, 65_535, 7]);
  const list = "name,register,type\nenergy,40001,unit32\ncount,40003,uint16\n";
  await using site = await openConsole(`devices:\n${meterYaml(meter, "points: { a: { register: 40001 } }")}`, {
    at: "settings/devices/meter",
  });
  const { click, see } = site;
  await upload(site, "typo.csv", list);
  await click("Replace", site.dialog);
  await site.page.getByRole("button", { name: /means int32/ }).waitFor();
  await click(/means uint32/);
  await click(/^1\) /);
  await site.keep();
  await until("the value", async () => (await site.points("meter")).energy.value === 2 ** 32 - 1);

  await site.api("PUT", "/api/config/files/typo.csv", "name,register,unit\ntemperature,40001,°C\n");
  assert.equal((await site.status()).problems.length, 1);
  await click("Settle its doubts, in a clean copy");
  await see("With no type, these are read as int16");
  await site.keep();
  await until("the signed value", async () => (await site.points("meter")).temperature.value === -1);
  assert.deepEqual((await site.status()).problems, []);
});

Deno.test("typed work survives other pages and Back, is merged with someone else's, and goes only after a question", async () => {
  await using meter = await registerDevice([1, 2]);
  const yaml = `devices:\n${meterYaml(meter, "points: meter.csv")}`;
  await using site = await openConsole(yaml, { files: { "meter.csv": LIST }, at: "settings/devices/meter" });
  const { field, click, see, dialog, bar, page, api } = site;
  await field("Read every").fill("5");
  await field("Unit id").fill("7");
  await field("Unit in line 3").fill("kV");
  await site.follow("Snapshots");
  await page.getByRole("button", { name: /^Open the snapshot/ }).click();
  await click("Cancel", dialog);
  await page.goBack();
  assert.deepEqual([await field("Unit id").inputValue(), await field("Unit in line 3").inputValue()], ["7", "kV"]);

  await api("PATCH", "/api/config", { devices: { meter: { unitId: 8, retries: 3 } } });
  await api("PUT", "/api/config/files/meter.csv", LIST.replace("current", "amps"));
  await see("meter › Unit id: the gateway now has 8, and you have 7", bar);
  await until("their row", async () => await field("Name in line 4").inputValue() === "amps");
  await click("Apply on trial", bar);
  await see("Choose between your changes and the other person's first", bar);
  await site.look("conflict", false);
  await click("Take theirs", bar);
  await site.keep();
  const { everyMs, unitId, retries } = site.config().devices.meter;
  assert.deepEqual([everyMs, unitId, retries], [5000, 8, 3]);
  assert.match(site.text("meter.csv"), /voltage;uint16;40001;kV\r\namps/);

  // Text that is typed into the file is merged too, here with an edit on the gateway that nothing has taken up yet.
  await site.follow("File");
  await field("Configuration").fill(`# Mine\n${await until("the text", () => field("Configuration").inputValue())}`);
  site.directory.write("sluice.yaml", `${site.text()}log: { level: warn }\n`);
  await see("Your changes are now on top of it", bar);
  await site.keep();
  assert.match(site.text(), /^# Mine\n[^]*level: warn/);
});

Deno.test("devices that share their settings through anchors are edited and renamed one by one", async () => {
  await using meter = await registerDevice([1, 2, 3]);
  const yaml = `devices:
  first: &meter
    driver: modbus
    host: ${meter.host}
    points: &points
      energy: { register: 40001, unit: kWh }
      power: { register: 40002 }
  second: { <<: *meter, unitId: 2 }
  third: { driver: modbus, host: "${meter.host}", unitId: 3, points: *points }
  site: { driver: computed, points: { sum: { expr: second.energy + third.energy } } }
`;
  await using site = await openConsole(yaml, { at: "settings/devices/first" });
  const { field, click, group, go, page } = site;
  await field("Unit", group("Point energy")).fill("MWh");
  await go("settings/devices/second");
  await click("Remove point power");
  await click("Add a point");
  await until("the focus", () => page.evaluate("document.activeElement.value === 'point'"));
  await page.keyboard.type("extra");
  await page.keyboard.press("Tab");
  await field("Table", group("Point extra")).selectOption("holding");
  await field("Address", group("Point extra")).fill("2");
  await field("Name").first().fill("annex 2");
  await click("Apply on trial", site.bar);
  await site.see("This stops second", site.dialog);
  await click("Apply", site.dialog);
  await site.confirm();
  const units = async (device) => Object.entries(await site.points(device)).map(([name, { unit = "" }]) => name + unit);
  assert.deepEqual(await Promise.all(["first", "annex 2", "third"].map(units)), [["energyMWh", "power"], [
    "energykWh",
    "extra",
  ], ["energykWh", "power"]]);
  await until("the sum", async () => (await site.points("site")).sum.value === 2);
});

Deno.test("signing out asks first, and leaves nothing that was typed", async () => {
  await using site = await openConsole('mqtt: { url: "mqtt://127.0.0.1:1", username: gw }\n', {
    at: "settings/broker",
  });
  const { field, click, page } = site;
  await field("Password").fill("hunter2");
  await click("Review", site.bar);
  assert.doesNotMatch(await page.locator("body").innerText(), /hunter2/);
  await click("Sign out");
  await Promise.all([page.waitForEvent("load"), click("Sign out", site.dialog)]);
  assert.equal(await page.evaluate("sessionStorage.length + localStorage.length"), 0);
  await field("Token").fill(site.token);
  await click("Sign in");
  await site.go("settings/broker");
  assert.equal(await field("Password").inputValue(), "");
  assert.equal(await site.bar.count(), 0);
  assert.doesNotMatch(site.text(), /hunter2/);
});
