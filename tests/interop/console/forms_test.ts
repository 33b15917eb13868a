// Everything can be set without YAML.

import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { RingBuffer } from "../../../core/pipeline/link/ring_buffer.ts";
import { servePty } from "../../../transports/serial/pty_device.ts";
import { freePort, tempDirectory, until } from "../../support/basics.ts";
import { int32, meterOf, testConverter } from "../../support/mbus.ts";
import { testCounter } from "../../support/pcn.ts";
import { runToEnd } from "../../support/process.ts";
import { tcpServer } from "../../support/servers.ts";
import { startMosquitto, subscribe } from "../peers.ts";
import { meterYaml, openConsole, registerDevice } from "./site.ts";

const MAKERS_LIST =
  "Register map\nName;Address;Data type;Table;Unit\nVoltage L1;1;float;holding;V\nFrequency;3;float;holding;Hz\n";
const lowWordFirst = (value) => [...new Uint16Array(Float32Array.of(value).buffer)];

/** The file that `sluice init` writes, on a free port. */
async function initialised(directory, executable, options) {
  await runToEnd([executable, "init"], options);
  const text = Deno.readTextFileSync(directory.file("sluice.yaml"));
  directory.write(
    "sluice.yaml",
    text.replace("listen: 127.0.0.1:8080", `listen: 127.0.0.1:${freePort()}`).replace(/id: \S+/, "id: gw1"),
  );
}

for (const size of ["desktop", "phone"]) {
  Deno.test(`on a ${size}, an empty gateway leads from a maker's list to the first reading at Mosquitto`, async () => {
    using brokerDirectory = tempDirectory();
    await using broker = await startMosquitto(brokerDirectory);
    await using watcher = await subscribe(broker);
    await using meter = await registerDevice([...lowWordFirst(230.4), ...lowWordFirst(50.02), 0, 0], { unitIds: [2] });
    await using site = await openConsole(undefined, { size, prepare: initialised });
    const { field, click, follow, see, look, page } = site;
    const starter = site.text();
    await look("empty");
    await follow("Add the first device");
    await field("Name").fill("meter");
    await look("add");
    await click("Continue");
    await see("Say how the device is reached.");
    await field("Network address").fill(meter.host);
    await click("Scan for devices");
    await click("Use unit 2");
    await page.getByLabel("Upload the maker's list").setInputFiles({
      name: "map v2.csv",
      mimeType: "text/csv",
      buffer: Buffer.from(MAKERS_LIST),
    });
    await see("from 0 or from 1");
    await click(/^1\) /);
    await see("order of the registers");
    await click("Take the last answer back");
    await see("from 0 or from 1");
    await look("question");
    await click(/^2\) /);
    await see("order of the registers");
    await page.getByRole("cell", { name: "50.02" }).waitFor();
    await click(/^2\) /);
    await see("has given 2 points");
    await click("Test read");
    await page.getByRole("row", { name: /50.02 Hz good/ }).waitFor();
    await look("test-read");

    await follow("set the broker");
    await field("Recipe").selectOption("Mosquitto");
    await field("Broker address").fill(`mqtt://127.0.0.1:${freePort()}`);
    await click("Test the connection");
    await see(/does not accept the gateway.*connection refused/);
    await field("Broker address").fill(broker.url);
    await field("User name").fill("gw1");
    await field("Password").fill("pa#ss: word");
    await click("Test the connection");
    await see("accepts the gateway as gw1. The test has published nothing.");
    assert.deepEqual(watcher.lines, []);
    await look("broker");
    await follow(/watch the first reading arrive/);
    await site.apply();
    await see("site/gw1/meter/data");
    await site.confirm();
    await until("four steps", async () => await page.locator(".steps .done").count() === 4);
    await look("started");
    assert.equal(
      JSON.parse(await until("a reading", () => watcher.payloads("site/gw1/meter/data")[0])).metrics["Voltage L1"],
      230.4,
    );
    assert(site.text().startsWith(starter), site.text());
    assert.deepEqual(site.config().mqtt, { qos: 2, url: broker.url, username: "gw1", password: "pa#ss: word" });
  });
}

Deno.test("the broker of the file that sluice init writes can be uncommented from afar", async () => {
  await using site = await openConsole(undefined, { prepare: initialised, at: "settings/file" });
  const editor = site.field("Configuration");
  const text = await until("the text", () => editor.inputValue());
  const uncommented = text.replace(/^# mqtt:\n(# {3}.*\n)+/m, (lines) => lines.replace(/^# /gm, "")).replace(
    "broker.example",
    "127.0.0.1",
  );
  await editor.fill(uncommented.replace("username:", "usernam:"));
  await site.see(/did you mean "username"/);
  assert.match(await site.page.locator(".fault").first().innerText(), /usernam:/);
  await site.look("file");
  await editor.fill(uncommented);
  await site.keep();
  assert.equal(site.config().mqtt.password, "change-me");
});

Deno.test("an alarm, a rule and intervals are set in forms, and are then seen on every page, in the history and in an export", async () => {
  const startMs = Date.now();
  await using meter = await registerDevice([100, 100, () => Math.floor((Date.now() - startMs) / 100)]);
  const points =
    "{ power: { register: 40001, unit: W }, limit: { register: 40002, writable: true }, energy: { register: 40003, unit: kWh } }";
  await using site = await openConsole(`devices:\n${meterYaml(meter, `everyMs: 100\n    points: ${points}`)}`, {
    at: "settings/alarms",
  });
  const { field, click, follow, see, group, page, look } = site;
  await click("Add an alarm");
  await field("Name, in site").fill("overload");
  await page.keyboard.press("Tab");
  const alarm = group("Alarm overload");
  await alarm.getByRole("button", { name: "Insert a point…" }).first().click();
  await click("power", alarm);
  await see(/is true or false|true or false/, alarm);
  await field("Formula", alarm).fill(`${await field("Formula", alarm).inputValue()} > 7000`);
  await field("Text", alarm).fill("The feeder is overloaded");
  await field("Severity", alarm).selectOption("Critical");
  await click("Add a rule");
  await field("Formula", group("Rule rule")).fill("meter.power > 7000 ? 50 : 100");
  await field("Write the result to", group("Rule rule")).fill("meter.limit");
  await look("alarm-settings");
  await site.go("settings/devices/meter");
  await page.getByRole("checkbox", { name: "Intervals" }).click();
  await field("Counters").fill("energy");
  await field("Length of an interval").fill("0.5");
  await see("Enter from 1 s to 1 day.");
  await field("Length of an interval").fill("1");
  await follow("History and backlog");
  await page.getByRole("checkbox", { name: "History" }).click();
  await site.keep();
  assert.deepEqual(site.config().devices.site.points.overload, {
    expr: "meter.power > 7000",
    alarm: { text: "The feeder is overloaded", severity: "critical" },
  });

  meter.registers[0] = 8000;
  await see("Alarm: The feeder is overloaded (site)");
  await until("the rule's write", () => meter.registers[1] === 50);
  await site.go("devices/site");
  await page.getByRole("row", { name: /^overload The feeder is overloaded alarm/ }).waitFor();
  await look("alarm-device");
  await follow("See the alarms");
  await click("Acknowledge overload");
  await until("the acknowledgement", async () => (await site.api("GET", "/api/alarms")).body[0].acknowledged);
  meter.registers[0] = 10;
  for (const change of ["raised", "acknowledged", "cleared"]) await see(change, site.card("History"));
  await look("alarms");

  await site.go("devices/meter");
  await site.field("Period").selectOption("7 days");
  await see(/kWh in \d+ intervals/);
  await look("intervals");
  const [download] = await Promise.all([page.waitForEvent("download"), click("Export CSV", site.card("Intervals"))]);
  const [header, first] = Deno.readTextFileSync(await download.path()).split("\r\n");
  const [record] = (await site.api("GET", "/api/history/meter/energy_interval")).body.samples;
  assert.match(header, /time,value,reason,reading,estimated$/);
  assert.equal(first, `${new Date(record.time).toISOString()},${record.value},,${record.reading},true`);
});

Deno.test("a port's settings can be changed, and removing a device names what reads it and takes its port along", async () => {
  const pty = servePty(new RingBuffer(), () => {});
  using _pty = { [Symbol.dispose]: pty.close };
  const yaml = `ports:\n  rs485: { path: /dev/sluice-none, baud: 9600 }\ndevices:
  main: { driver: modbus, port: rs485, points: { kwh: { register: 40001 } } }
  site: { driver: computed, points: { kwh2: { expr: "main.kwh * 2" }, one: { expr: "1" } } }\n`;
  await using site = await openConsole(yaml, { at: "settings/devices/main" });
  const { field, click, see, dialog, bar, page } = site;
  await field("Path").fill(pty.path);
  await field("Baud rate").fill("19200");
  await field("Parity").selectOption("Even");
  await site.look("port");
  await site.keep();
  assert.deepEqual(site.config().ports.rs485, { path: pty.path, baud: 19200, parity: "even" });
  await until("the port", async () => (await site.status()).ports.rs485.state === "up");

  await click("Remove the device");
  await see("site › Points › kwh2 › Formula", dialog);
  await site.look("remove", false);
  await click("Remove", dialog);
  await click("Apply on trial", bar);
  await site.follow("site › Points › kwh2 › Formula", bar);
  await see("It uses the device main, which these changes remove or rename.", site.group("Point kwh2"));
  await until("the focus", () => page.evaluate("document.activeElement.value === 'main.kwh * 2'"));
  await click("Remove point kwh2");
  await click("Apply on trial", bar);
  await see("This stops main.", dialog);
  await click("Apply", dialog);
  await see("Changes are on trial", bar);
  assert.deepEqual([Object.keys(site.config().ports ?? {}), Object.keys(site.config().devices)], [[], ["site"]]);
});

Deno.test("running instruments and counters can be tested and edited, without being disturbed", async () => {
  const requests = [];
  let connections = 0;
  await using scale = await tcpServer((socket) => {
    connections++;
    socket.on(
      "data",
      (request) =>
        socket.write(
          requests.push(`${request}`.trim()) && `${request}`.startsWith("SI") ? "S 12.5 kg\r\n" : "T 0.5 kg\r\n",
        ),
    );
  });
  await using scanner = await tcpServer((socket) => {
    const timer = setInterval(() => socket.write("code 42\r\n"), 150);
    socket.on("close", () => clearInterval(timer));
  });
  await using counter = await testCounter();
  const yaml = `ports:\n  spare: { path: /dev/sluice-none, baud: 9600 }\ndevices:
  scale: { driver: lines, host: "127.0.0.1:${scale.port}", request: ["SI", "TA"], everyMs: 200 }
  scanner: { driver: lines, host: "127.0.0.1:${scanner.port}" }
  door: { driver: pcn, host: "${counter.host}" }\n`;
  await using site = await openConsole(yaml, { at: "settings/devices/scanner" });
  const { field, click, see, page } = site;
  await field("Pattern for every line").fill("code (?<code>\\d+)");
  await click("Test read");
  await page.getByRole("row", { name: "code 42 good", exact: true }).waitFor();
  assert.deepEqual(Object.keys(await site.points("scanner")), ["message"]);

  await site.go("settings/devices/scale");
  assert.deepEqual([await field("Requests").inputValue(), await field("Requests 2").inputValue()], ["SI", "TA"]);
  await click("More options for Requests");
  await field("Pattern of its answer").fill("S (?<weight>[\\d.]+)");
  await field("Requests 2").fill("TB");
  await click("Test read");
  await see("would take the answer to a new request for its own");
  await field("Requests 2").fill("TA");
  await click("Test read");
  await page.getByRole("row", { name: "weight 12.5 good" }).waitFor();
  await site.look("lines");
  assert.deepEqual([connections, new Set(requests)], [1, new Set(["SI", "TA"])]);

  await site.go("settings/devices/door");
  await click("Test read");
  await see("door is running, so this is from what it receives");
  assert.equal(await page.getByText(/serial port/i).count(), 1, "only the page of the ports is offered");
  await site.keep();
  await until("the weight", async () => (await site.points("scale")).weight?.value === "12.5");
  assert.deepEqual(site.config().devices.scale.request, [{ send: "SI", pattern: "S (?<weight>[\\d.]+)" }, "TA"]);
});

Deno.test("an M-Bus meter is found by a scan, which stays with that device's form", async () => {
  await using converter = await testConverter([meterOf(1, () => [`0406${int32(1234)}`])]);
  await using site = await openConsole('devices:\n  site: { driver: computed, points: { one: { expr: "1" } } }\n', {
    at: "settings/add",
  });
  const { field, click, page, go } = site;
  for (const [name, driver] of [["other", "modbus"], ["heat", "mbus"]]) {
    await go("settings/add");
    await field("Name").fill(name);
    await page.locator(`input[type="radio"][value="${driver}"]`).check();
    await click("Continue");
  }
  await field("Network address").fill(converter.host);
  await click("Scan for devices");
  await click(/^Use address 1/);
  await go("settings/devices/other");
  await page.getByRole("heading", { name: "other" }).waitFor();
  assert.equal(await page.getByRole("button", { name: /^Use address/ }).count(), 0);
  await click("Remove the device");
  await click("Remove", site.dialog);
  await site.keep();
  await until("the reading", async () => (await site.points("heat")).energy?.value === 1234);
});

Deno.test("every driver and every section has a form with labels, in which nested keys reach the file", async () => {
  const key = "RWQf6LRCGA9i53mlYecO4IzT51TGPpvWucNSCh1CBM0QTaLn73Y7GFO3";
  await using site = await openConsole(`upgrade: { publicKey: "${key}" }\n`, { size: "phone" });
  const { field, click, page, go, look } = site;
  async function unfoldAll(name) {
    for (let left = 40; left > 0; left--) {
      const closed = page.locator(
        'main button.fold[aria-expanded="false"], main legend input[type="checkbox"]:not(:checked)',
      ).first();
      if (await closed.count() === 0) break;
      await closed.click();
    }
    const labels = await page.locator("main label, main legend").allInnerTexts();
    assert(labels.length > 3, name);
    assert.deepEqual(labels.filter((text) => /\b[a-z]+[A-Z]/.test(text)), [], name);
    await look(`form-${name}`);
  }
  for (const driver of Object.keys((await site.api("GET", "/api/drivers")).body)) {
    await go("settings/add");
    await field("Name").fill(driver);
    await page.locator(`input[type="radio"][value="${driver}"]`).check();
    await click("Continue");
    await click("Add a point");
    await unfoldAll(driver);
  }
  await click("Discard", site.bar);
  await click("Discard", site.dialog);
  await go("settings/servers");
  await page.getByRole("checkbox", { name: "OPC UA server" }).click();
  await click("Add a user");
  await unfoldAll("servers");
  await click("Discard", site.bar);
  await click("Discard", site.dialog);

  await go("settings/fleet");
  await click("Join a fleet");
  assert(await field("Public key").first().isDisabled());
  await field("Group").fill("buses");
  await go("settings/broker");
  await field("Broker address").fill("mqtt://127.0.0.1:1");
  await click("Add to Broker address");
  await field("Broker address 2").fill("mqtt://127.0.0.1:2");
  await page.getByRole("checkbox", { name: "Data budget" }).click();
  await field("Data a month").fill("200");
  await site.keep();
  assert.deepEqual([site.config().fleet.group, site.config().mqtt], ["buses", {
    url: ["mqtt://127.0.0.1:1", "mqtt://127.0.0.1:2"],
    budget: { mbPerMonth: 200 },
  }]);
  assert("fleet" in (await site.status()).services);
  await site.follow("Data use");
  await site.see("of 200 MB");
  await look("data-use");
});
