// What the screen says has happened, has happened.

import assert from "node:assert/strict";
import { freePort, pause, tempDirectory, until } from "../../support/basics.ts";
import { Process } from "../../support/process.ts";
import { testBroker } from "../../support/servers.ts";
import { installPacked } from "../peers.ts";
import { meterYaml, openBrowser, openConsole, registerDevice } from "./site.ts";

const LIMIT = "everyMs: 60000\n    points: { limit: { table: holding, address: 0, writable: true, unit: °C } }";
const write = async (
  { field, page },
  value,
) => (await field("New value for limit").fill(value), page.keyboard.press("Enter"));

Deno.test("a write shows what the device then holds, that it was refused, or that a cut link leaves it unknown", async () => {
  await using meter = await registerDevice([21], { limit: 25 });
  await using site = await openConsole(`devices:\n${meterYaml(meter, LIMIT)}`, { at: "devices/meter" });
  const { see, page } = site;
  await write(site, "29");
  await see("The device holds 25 °C, not 29.");
  await page.getByRole("cell", { name: "25 °C", exact: true }).waitFor();
  assert.deepEqual([meter.writes, meter.registers], [[29], [25]]);
  await site.look("limited-write");

  meter.registers[0] = 18;
  await site.click("Read now");
  await page.getByRole("cell", { name: "18 °C", exact: true }).waitFor();
  await see(/The device held 25 °C at .*, and now holds 18 °C/);

  meter.refuses = true;
  await write(site, "20");
  await see("Writing 20 to limit: The device refused the write");
  assert.equal(meter.registers[0], 18);

  meter.refuses = false;
  meter.beforeWrite = () => site.link.close();
  await write(site, "22");
  await see("this may or may not have happened");
  await see("What is shown is out of date");
  assert.equal(meter.registers[0], 22);
  await site.look("cut");
});

Deno.test("a write during another is queued, and the failure of one whose page was left is shown", async () => {
  await using meter = await registerDevice();
  let answering = Promise.withResolvers();
  meter.beforeWrite = () => answering.promise;
  await using site = await openConsole(`devices:\n${meterYaml(meter, `timeoutMs: 30000\n    ${LIMIT}`)}`, {
    at: "devices/meter",
  });
  await write(site, "25");
  await write(site, "15");
  await site.see("Next: Writing 15 to limit");
  answering.resolve();
  await site.see("The device holds 15 °C.");
  assert.deepEqual([meter.writes, meter.registers], [[25, 15], [15]]);

  [answering, meter.refuses] = [Promise.withResolvers(), true];
  await write(site, "16");
  await site.follow("Audit");
  await site.see("Audit trail");
  await pause(200);
  answering.resolve();
  await site.see("Writing 16 to limit: The device refused the write");
});

Deno.test("a plot is of the point that is chosen, with its unit, its zone, a read-out and its gaps", async () => {
  await using meter = await registerDevice([11, 2222]);
  const points =
    "everyMs: 100\n    timeoutMs: 100\n    points: { a: { register: 40001, unit: V }, b: { register: 40002, unit: W } }";
  const head =
    'gateway: { account: acme, id: gw1, timeZone: Asia/Tokyo }\nhttp: { listen: "127.0.0.1:0" }\nhistory: {}\n';
  await using site = await openConsole(`${head}devices:\n${meterYaml(meter, points)}`);
  const { page, field, see, api } = site;
  const recorded = async () => (await api("GET", "/api/history/meter/b")).body.samples ?? [];
  await until("readings", async () => (await recorded()).length > 10);
  meter.isSilent = true;
  await until("an outage", async () => (await recorded()).at(-1).value === null);
  meter.isSilent = false;
  await until("readings again", async () => (await recorded()).slice(-5).every(({ value }) => value !== null));

  // The answer for the first point comes after that for the second.
  const late = Promise.withResolvers();
  await page.route(
    /history\/meter\/a\?from=-24h/,
    (route) => late.promise.then(() => route.continue()).catch(() => {}),
  );
  await site.go("devices/meter");
  await field("Time range").selectOption("24 hours");
  await field("Point to plot").selectOption("b");
  const plot = page.getByRole("img", { name: /^History of b/ });
  await plot.waitFor();
  late.resolve();
  await see(/1 gap with no good reading/);
  await see("Times in Asia/Tokyo");
  await plot.press("Home");
  const [, shown] = /^(\S+ \S+): 2222 W/.exec(
    await until("the read-out", async () => /: \d/.exec(await page.locator("output").innerText())?.input),
  );
  assert(Math.abs(Date.parse(`${shown.replace(" ", "T")}+09:00`) - Date.now()) < 600_000, shown);
  await field("Time range").selectOption("5 minutes");
  await plot.press("End");
  await site.look("plot");
  const [download] = await Promise.all([page.waitForEvent("download"), site.click("Export CSV")]);
  assert.match(Deno.readTextFileSync(await download.path()), /^\ufeff?time,value,reason\r\n.*Z,2222,/);
});

Deno.test("opening a snapshot and applying it brings its password back", async () => {
  const passwords = [];
  await using broker = await testBroker({
    authenticate: (_client, _user, password, done) =>
      done(null, passwords.push(`${password}`) && `${password}` === "right"),
  });
  await using site = await openConsole(`mqtt: { url: "${broker.url}", username: gw, password: right }\n`, {
    at: "settings/broker",
  });
  const { field, click, see, bar, page } = site;
  await field("Password").fill("wrong");
  await site.keep();
  await until("the wrong password", () => passwords.includes("wrong"));
  await site.follow("Snapshots");
  await page.getByRole("button", { name: /^Open the snapshot/ }).nth(1).click();
  await click("Review", bar);
  await see("Broker › Password: changed", bar);
  await site.look("snapshot");
  // An edit of its text keeps it the snapshot.
  await site.follow("File");
  await field("Configuration").fill(
    `# Going back\n${await until("the text", () => field("Configuration").inputValue())}`,
  );
  await site.keep();
  assert.match(site.text(), /^# Going back\n[^]*password: right/);
  await until("the connection", async () => (await site.status()).uplink.connected);
});

for (const size of ["desktop", "phone"]) {
  Deno.test(`on a ${size}, the trial is always in view, and a rollback shows the gateway's values and keeps the edits`, async () => {
    await using meter = await registerDevice();
    await using site = await openConsole(`devices:\n${meterYaml(meter, LIMIT)}`, {
      size,
      at: "settings/devices/meter",
    });
    const { field, click, see, gone, bar, page } = site;
    const period = field("Read every").first();
    await period.fill("2,5");
    await site.apply();
    assert.equal(site.config().devices.meter.everyMs, 150_000);
    for (const top of [0, 1e6]) {
      await page.evaluate((top) => scrollTo(0, top), top);
      const { y, height } = await bar.getByRole("button", { name: "Confirm" }).boundingBox();
      assert(y >= 0 && y + height <= page.viewportSize().height);
    }
    await see(/rolled back in 1 min \d+ s/, bar);
    await site.look("trial", false);

    await site.api("POST", "/api/config/rollback");
    await see("have been rolled back", bar);
    await until("the old value", async () => await period.inputValue() === "1");
    assert.equal(site.config().devices.meter.everyMs, 60_000);
    assert.deepEqual((await site.status()).problems, []);
    await click("Edit them again", bar);
    await until("the typed value", async () => await period.inputValue() === "2,5");
    await site.keep();
    await gone(/trial|not applied/);
    assert.equal(site.config().devices.meter.everyMs, 150_000);
  });
}

Deno.test("a trial that runs out can be dismissed, and an answer that is lost leaves no draft behind", async () => {
  await using site = await openConsole("log: { level: info }\n", { at: "settings/gateway" });
  await site.api("PATCH", "/api/config?trialMs=1000", { log: { level: "debug" } });
  await site.see("not confirmed in time", site.bar);
  await site.click("Dismiss", site.bar);
  await until("no problem", async () => (await site.status()).problems.length === 0);

  await site.field("Detail").selectOption("warn");
  await site.page.route(/config\/draft\?/, async (route) => (await route.fetch(), route.abort()));
  await site.click("Apply on trial", site.bar);
  await site.see("Changes are on trial", site.bar);
  await site.gone("not applied");
  assert.equal(site.config().log.level, "warn");
  await site.click("Roll back now", site.bar);
  await site.click("Edit them again", site.bar);
  await site.see("1 change not applied", site.bar);
  assert.deepEqual([await site.field("Detail").inputValue(), site.config().log.level], ["warn", "info"]);
  await until("the focus", () => site.page.evaluate("document.activeElement !== document.body"));
});

Deno.test("a test read writes nothing, and its result goes with the settings that it was of", async () => {
  await using meter = await registerDevice();
  await using site = await openConsole(`devices:\n${meterYaml(meter, LIMIT)}`, { at: "settings/devices/meter" });
  const { field, click, see, gone, group } = site;
  await click("More settings", group("Point limit"));
  await field("Start value").fill("80");
  await click("Test read");
  await see("1 point, 0 bad");
  assert.deepEqual([meter.writes, meter.registers], [[], [21]]);
  await field("Unit id").fill("999");
  await gone("1 point, 0 bad");
  await click("Test read");
  await see(/Mend this first. meter › Unit id/);
  assert.equal(await site.card("Test read").getByText("online").count(), 0);
});

Deno.test("a console that moves on trial says where to, and is confirmed there", async () => {
  await using site = await openConsole("", { at: "settings/gateway" });
  const address = `127.0.0.1:${freePort()}`;
  await site.field("Listen on").fill(address);
  await site.click("Apply on trial", site.bar);
  await site.see(`The console moves to http://${address}`, site.dialog);
  await site.click("Apply", site.dialog);
  await site.see("Confirm there within", site.bar);
  await pause(1500);
  assert.equal(await site.page.getByText("does not answer").count(), 0);
  await site.look("moved", false);
  await site.follow("Open the new address");
  await site.click("Confirm", site.bar);
  await site.gone("Changes are on trial");
  assert.equal(new URL(site.page.url()).host, address);
  assert.equal(site.config().http.listen, address);
  assert.throws(() => site.text("state/config/sluice.yaml/trial.json"), Deno.errors.NotFound);
});

Deno.test("the demo's link opens the console signed in, with live values", async () => {
  using directory = tempDirectory();
  const { executable, options } = await installPacked(directory);
  await using demo = new Process([executable, "demo"], options);
  const [link] = await demo.expect("stdout", /http:\S+\/#token=\w+/);
  await using browser = await openBrowser("desktop", { viewport: { width: 1200, height: 640 } });
  const { page, look, see, follow } = browser;
  const trendIn = (within) =>
    until(
      "a trend",
      async () =>
        (await within.locator("path").first().getAttribute("d")).split("L").length >=
          (Deno.env.has("SCREENSHOTS") ? 15 : 3),
    );
  await page.goto(link);
  await see("3 of 3");
  assert.doesNotMatch(page.url(), /token/);
  await trendIn(page.locator(".tiles"));
  await look("overview");
  await follow("meter");
  await trendIn(page.getByRole("row", { name: /^voltage 2\d\d/ }));
  await look("device");
  await demo.stop();
  await see("What is shown is out of date");
});
