// The console can be understood and used: by the read-only token, by keyboard, on a phone and on a slow link.

import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { gunzipSync } from "node:zlib";
import { freePort, until } from "../../support/basics.ts";
import { certify } from "../../support/pki.ts";
import { tcpServer, testBroker } from "../../support/servers.ts";
import { meterYaml, openConsole, registerDevice } from "./site.ts";

const HOSTILE = '<img src=x onerror="document.title=1">';
const WRITABLE = `points:
      supply_temperature_setpoint: { register: 40001, writable: true, scale: 0.1, min: 5, max: 30, unit: °C }
      mode: { register: 40002, writable: true, map: { 0: stopped, 1: running } }
      missing: { register: 40099 }`;
const PAGES = ["", "devices/meter", "alarms", "link", "certificates", "system", "audit"];
const SETTINGS = [
  "devices",
  "devices/meter",
  "broker",
  "alarms",
  "ports",
  "storage",
  "gateway",
  "servers",
  "fleet",
  "apps",
  "snapshots",
  "file",
];
const settled = ({ page }) => page.getByText("Loading…").first().waitFor({ state: "hidden" });

Deno.test("the write box has the range, the choices and a keypad, and takes a decimal comma; all by keyboard", async () => {
  await using meter = await registerDevice([200, 0]);
  await using site = await openConsole(`devices:\n${meterYaml(meter, WRITABLE)}`, { isOpened: false });
  const { page, field, see } = site;
  const enter = (text) => page.keyboard.insertText(text).then(() => page.keyboard.press("Enter"));
  async function tabTo(locator) {
    await locator.waitFor();
    for (let presses = 0; await locator.and(page.locator(":focus")).count() === 0; presses++) {
      assert(presses < 150, `${locator} cannot be reached with Tab`);
      await page.keyboard.press("Tab");
    }
  }
  const press = (role, name) =>
    tabTo(page.getByRole(role, { name, exact: true }).first()).then(() => page.keyboard.press("Enter"));
  await page.goto(site.origin);
  await tabTo(field("Token"));
  await enter("wrong");
  await see("The token is wrong.");
  await page.keyboard.press("Control+A");
  await enter(site.token);
  await press("link", "meter");
  const box = field("New value for supply_temperature_setpoint");
  await tabTo(box);
  await see("5 to 30 °C");
  assert.equal(await box.getAttribute("inputmode"), "decimal");
  for (
    const [typed, said] of [["1,000", "no separator for thousands"], ["31", "out of range: 5 to 30 °C"], [
      "21,5",
      "The device holds 21.5 °C.",
    ]]
  ) {
    await page.keyboard.press("Control+A");
    await enter(typed);
    await see(said);
  }
  await tabTo(field("New value for mode"));
  await page.keyboard.type("r");
  await press("button", "Write mode");
  await see("The device holds running.");
  assert.deepEqual([meter.writes, meter.registers], [[215, 1], [215, 1]]);

  await press("link", "Device settings");
  await tabTo(field("Unit id"));
  await page.keyboard.type("4");
  await press("button", "Apply on trial");
  await press("button", "Confirm");
  await until(
    "the confirmation",
    async () => (await site.status()).config.state === "ok" && site.config().devices.meter.unitId === 4,
  );
});

Deno.test("on a phone, no page is too wide, cuts a name short, runs markup or uses the gateway's own words", async () => {
  await using meter = await registerDevice([200, 0]);
  await using broker = await testBroker();
  const yaml = `mqtt: { url: "${broker.url}" }\nhistory: {}\n# ${"a long comment ".repeat(12)}\ndevices:\n${
    meterYaml(meter, WRITABLE)
  }
  '${HOSTILE}': { driver: pcn, host: "127.0.0.1:${freePort()}" }
  site: { driver: computed, points: { a: { expr: meter.missing }, b: { expr: meter.missing }, hot: { expr: "true", alarm: { text: '${HOSTILE}' } } } }\n`;
  await using site = await openConsole(yaml, { size: "phone" });
  const { page, go, look } = site;
  await site.api("PATCH", "/api/config?trialMs=1000", { log: { level: "warn" } });
  await site.see("not confirmed in time");
  for (
    const path of [
      ...PAGES,
      "devices/site",
      `devices/${encodeURIComponent(HOSTILE)}`,
      ...SETTINGS.map((each) => `settings/${each}`),
    ]
  ) {
    await go(path);
    await page.locator("main h1").waitFor();
    await settled(site);
    await look(`page-${path.replace(/\W+/g, "-").slice(0, 24)}`);
    const text = await page.locator("body").innerText();
    if (path !== "settings/file") {
      assert.doesNotMatch(text, /rolledBack|everyMs|\bpcn\b|unstoredMessages|like \d+ more|undefined|NaN/, path);
    }
    assert.equal(await page.locator("img:not(.brand img)").count(), 0);
    const cut = await page.locator("main :is(th, td, textarea)").evaluateAll((all) =>
      all.filter((each) => each.closest("thead") === null && each.scrollWidth > each.clientWidth + 1).map((each) =>
        each.textContent
      )
    );
    assert.deepEqual(cut, [], path);
  }
  await go("devices/meter");
  const { height } = await page.getByRole("rowheader", { name: "supply_temperature_setpoint" }).boundingBox();
  assert(height < 30, "the name fits one line");
});

Deno.test("the read-only token is told what it is, and is offered nothing that would be refused", async () => {
  await using meter = await registerDevice([200, 0]);
  const yaml = `mqtt: { url: "mqtt://127.0.0.1:1" }\nhistory: {}\ndevices:\n${
    meterYaml(meter, WRITABLE)
  }  site: { driver: computed, points: { hot: { expr: "true", alarm: {} } } }\n`;
  await using site = await openConsole(yaml, { at: "system" });
  const { page, click, go } = site;
  await click("Make a new one");
  await click("Make a new one", site.dialog);
  const token = await site.card("Read-only token").locator("code").innerText();
  await site.api("PATCH", "/api/config?trialMs=600000", { log: { level: "warn" } });
  await page.goto("about:blank");
  await page.goto(`${site.origin}/#token=${token}`);
  const methods = new Set();
  page.on("request", (request) => methods.add(request.method()));
  await site.see("read-only");
  const offered = new Set();
  for (const path of [...PAGES, "devices/site", ...SETTINGS.map((each) => `settings/${each}`)]) {
    await go(path);
    await page.locator("main h1").waitFor();
    await settled(site);
    for (const text of await page.locator("button:visible, .button:visible").allInnerTexts()) {
      offered.add(text.replace(/ \(.*/, ""));
    }
    const editable = await page.locator("main :is(input:not([type=search]), textarea):read-write").count();
    assert.equal(editable, 0, path);
  }
  assert.deepEqual([...offered].sort(), [
    "Archive for support",
    "Device settings",
    "Export CSV",
    "Frame trace",
    "Live points",
    "More settings",
    "Sign out",
  ]);
  assert.deepEqual([...methods], ["GET"]);
});

Deno.test("certificates: rejecting asks first, an expired one is not shown as trusted, and the browser's own is safe", async () => {
  const [own, other, expired] = await Promise.all([
    certify("Laptop"),
    certify("SCADA"),
    certify("Old", { days: [-9, -2] }),
  ]);
  const port = freePort();
  const yaml =
    `gateway: { account: acme, id: gw1 }\nhttp: { listen: "127.0.0.1:${port}", tls: { keyPassword: hunter2, requireClientCertificate: true } }\n`;
  const prepare = (directory) => {
    Deno.mkdirSync(directory.file("state/pki/https/trusted"), { recursive: true });
    for (const [name, { pem }] of Object.entries({ own, other, expired })) {
      directory.write(`state/pki/https/trusted/${name}.pem`, pem);
    }
  };
  const origin = `https://127.0.0.1:${port}`;
  const browserOptions = {
    ignoreHTTPSErrors: true,
    clientCertificates: [{ origin, cert: Buffer.from(own.pem), key: Buffer.from(own.keyPem) }],
  };
  await using site = await openConsole(yaml, { prepare, browserOptions, isOpened: false });
  const { page, click, dialog, see } = site;
  const rejected = () => [...Deno.readDirSync(site.directory.file("state/pki/https/rejected"))].length;
  await page.goto(`${origin}/#token=${site.token}`);
  await site.follow("Certificates");
  await page.getByRole("row", { name: /Old expired/ }).waitFor();
  await page.getByRole("row", { name: /Laptop trusted.*This browser uses it/ }).waitFor();
  await site.look("certificates");
  await click("Reject CN=SCADA");
  await click("Cancel", dialog);
  assert.equal(rejected(), 0);
  await click("Reject CN=SCADA");
  await click("Reject", dialog);
  await page.getByRole("row", { name: /SCADA rejected/ }).waitFor();
  assert.equal(rejected(), 1);
  await site.follow("Audit");
  await see(`Reject a certificate of https: CN=SCADA (${other.thumbprint})`);
});

Deno.test("the audit says which line was sent and refreshes, and the archive for support has no line", async () => {
  let received = "";
  await using modem = await tcpServer((socket) =>
    socket.on("data", (bytes) => (received += bytes, socket.write(bytes)))
  );
  await using site = await openConsole(`devices:\n  modem: { driver: lines, host: "127.0.0.1:${modem.port}" }\n`, {
    at: "devices/modem",
  });
  const { page, field, see, click } = site;
  await until("the connection", async () => (await site.status()).devices.modem.state === "online");
  for (const line of ["LOGIN admin hunter2", "OPEN sesame42"]) {
    await field("Line to send").fill(line);
    await page.keyboard.press("Enter");
  }
  await until("the lines", () => received === "LOGIN admin hunter2\r\nOPEN sesame42\r\n");
  await click("Frame trace");
  await see(/4f 50 45 4e/i);
  await site.follow("Audit");
  await see("Send a line to modem: OPEN sesame42");
  await see("Send a line to modem: LOGIN ***");
  await site.api("POST", "/api/devices/modem/commands/send", { message: "LATER" });
  await see("Send a line to modem: LATER");
  await site.follow("System");
  const [download] = await Promise.all([page.waitForEvent("download"), click("Archive for support")]);
  const archive = gunzipSync(Deno.readFileSync(await download.path())).toString();
  assert.match(archive, /"direction": "sent"/);
  assert.doesNotMatch(
    archive + site.text("state/audit.log").replace("sesame42", ""),
    /hunter2|sesame42|68 75 6e 74|73 65 73 61/i,
  );
});

Deno.test("only what is on the screen is fetched, with the unwell first among 300 devices and 5,000 points", async () => {
  await using meter = await registerDevice(Array.from({ length: 5000 }, (_, index) => index));
  const rows = Array.from(
    { length: 5000 },
    (_, index) => `p${index},${40_001 + index},uint16,${index === 4321 ? 5 : ""}\n`,
  );
  const small = Array.from(
    { length: 298 },
    (_, index) => meterYaml(meter, `everyMs: 60000\n    points: { a: { register: ${40_001 + index} } }`, `m${index}`),
  );
  const dead = meterYaml({ host: `127.0.0.1:${freePort()}` }, "points: { a: { register: 40001 } }", "dead");
  const yaml = `devices:\n${small.join("")}${dead}${meterYaml(meter, "unitId: 2\n    points: wide.csv", "wide")}`;
  await using site = await openConsole(yaml, {
    files: { "wide.csv": `name,register,type,max\n${rows.join("")}` },
    isOpened: false,
  });
  const { page, link, field, see } = site;
  await until("the points", async () => (await site.api("GET", "/api/devices/wide")).body.state === "degraded");
  await site.throttle(400, 60);
  await page.goto(`${site.origin}/#token=${site.token}`, { waitUntil: "commit" });
  await page.locator(".states tbody tr").first().getByRole("link", { name: "dead" }).waitFor();
  await site.go("devices/wide");
  await page.locator(".points tbody tr").first().getByText("p4321").waitFor();
  // At 400 kbit/s, this is 2.4 s.
  assert(link.carried.bytes < 120_000, `${link.carried.bytes} bytes`);
  await field("State of the points").selectOption("good");
  await see("1 to 50 of 4999");
  await field("Filter the points").fill("p4999");
  await page.getByRole("row", { name: /^p4999 4999 good/ }).waitFor();

  await site.follow("Device settings");
  await field("Filter the rows").fill("p4321,");
  await field("Highest valid value in line 4323").fill("");
  await site.click("Test read");
  await see("5,000 points, 0 bad");
  await site.keep();
  await until("a good point", async () => (await site.api("GET", "/api/devices/wide")).body.state === "online");
});

Deno.test("the console is under 150 KB compressed, and is fetched again only if it has changed", async () => {
  await using site = await openConsole("");
  const sizes = await site.page.evaluate(
    "performance.getEntries().filter((each) => each.encodedBodySize && !each.name.includes('/api/')).map((each) => each.encodedBodySize)",
  );
  const bytes = sizes.reduce((sum, each) => sum + each);
  console.log(`${bytes} bytes`);
  assert(sizes.length >= 3 && bytes > 20_000 && bytes < 150_000);
  const before = site.link.carried.bytes;
  await site.page.reload();
  await site.see("Getting started");
  assert(site.link.carried.bytes - before < 15_000);
});
