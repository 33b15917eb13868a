import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { readdirSync } from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { RingBuffer } from "../../core/pipeline/link/ring_buffer.ts";
import { servePty } from "../../transports/serial/pty_device.ts";
import { ROOT, tempDirectory, until } from "../support/basics.ts";
import { Process } from "../support/process.ts";
import { openBrowser } from "./browser.ts";
import { installPacked, startLibmodbusServer } from "./peers.ts";

const HOSTILE = '<img src=x onerror="document.title=1">';

Deno.test("the console is under 150 KB compressed", () => {
  const folder = join(ROOT, "http/console");
  const bytes = readdirSync(folder).reduce(
    (sum, name) => sum + gzipSync(Deno.readFileSync(join(folder, name))).length,
    0,
  );
  console.log(`${bytes} bytes`);
  assert(bytes < 150_000);
});

Deno.test("the demo's link opens the console signed in, with live values", async () => {
  using directory = tempDirectory();
  const { executable, options } = await installPacked(directory);
  await using demo = new Process([executable, "demo"], options);
  const [link, origin] = await demo.expect("stdout", /(http:\S+)\/#token=\w+/);
  await using browser = await openBrowser(origin, { width: 1200, height: 640 });
  const { page, look } = browser;
  await page.goto(link);
  await page.getByText("3 of 3", { exact: true }).waitFor();
  assert.doesNotMatch(page.url(), /token/);
  await page.getByRole("link", { name: "meter" }).click();
  const voltage = page.getByRole("row", { name: /^voltage 2\d\d/ });
  const samples = Deno.env.has("SCREENSHOTS") ? 15 : 3;
  await until("a trend", async () => (await voltage.locator("path").getAttribute("d")).split("L").length >= samples);
  await look("device");
  await page.getByRole("link", { name: "Overview" }).click();
  await until(
    "a trend",
    async () => (await page.locator(".tile path").first().getAttribute("d"))?.split("L").length >= samples,
  );
  await look("overview");
  await demo.stop();
  await page.getByText("What is shown is out of date").waitFor();
});

Deno.test("the console, from the keyboard and on a phone: sign in, write, trace, edit on trial, trust, audit", async () => {
  using directory = tempDirectory();
  await using meter = await startLibmodbusServer();
  const scanner = servePty(new RingBuffer(), () => {});
  using _scanner = { [Symbol.dispose]: scanner.close };
  await using sluice = await (await installPacked(directory)).start({
    opcua: { listen: "127.0.0.1:0", keyPassword: "hunter2" },
    ports: { bus: { path: meter.path, baud: 115200 }, scanner: { path: scanner.path, baud: 9600 } },
    devices: {
      meter: {
        driver: "modbus",
        port: "bus",
        everyMs: 200,
        points: { limit: { table: "holding", address: 0, writable: true }, hole: { table: "holding", address: 99 } },
      },
      [HOSTILE]: { driver: "lines", port: "scanner" },
    },
  });
  const rejected = directory.file("state/pki/opcua/rejected/stranger.pem");
  execFileSync("openssl", [
    "req",
    "-x509",
    "-newkey",
    "rsa:2048",
    "-nodes",
    "-keyout",
    directory.file("key"),
    "-subj",
    "/CN=<b>SCADA",
    "-out",
    rejected,
  ], { stdio: "ignore" });
  await using browser = await openBrowser(sluice.url);
  const { page, look } = browser;
  const enter = (text) => page.keyboard.insertText(text).then(() => page.keyboard.press("Enter"));
  async function tabTo(locator) {
    await locator.waitFor();
    for (let presses = 0; await locator.and(page.locator(":focus")).count() === 0; presses++) {
      assert(presses < 30, `${locator} cannot be reached with Tab`);
      await page.keyboard.press("Tab");
    }
  }
  const press = (role, name) =>
    tabTo(page.getByRole(role, { name, exact: true })).then(() => page.keyboard.press("Enter"));

  await page.goto(sluice.url);
  await tabTo(page.getByLabel("Token"));
  await enter("wrong");
  await page.getByText("The token is wrong.").waitFor();
  await look("sign-in");
  await page.keyboard.press("Control+A");
  await enter(sluice.token);
  await press("link", "meter");
  await tabTo(page.getByLabel("New value for limit"));
  await enter("77");
  await page.getByRole("row", { name: /^limit 77 good/ }).waitFor();
  await page.getByRole("row", { name: /^hole exception 2.* bad/ }).waitFor();
  await page.getByRole("cell", { name: /^01 03 00 00 00 01/ }).first().waitFor();
  await look("write");

  scanner.write(new TextEncoder().encode(`${HOSTILE}\n`));
  await press("link", "Overview");
  await press("link", HOSTILE);
  await page.getByRole("cell", { name: HOSTILE, exact: true }).waitFor();
  assert.equal(await page.locator("main img").count(), 0);

  await press("link", "Configuration");
  const editor = page.getByRole("textbox", { name: "Configuration" });
  const text = await until("the text", () => editor.inputValue());
  assert.doesNotMatch(text, /hunter2/);
  await editor.fill(text.replace('"baud": 9600', '"baudrate": 9600'));
  assert.match(await page.locator(".fault", { hasText: "baudrate" }).getAttribute("data-fault"), /did you mean "baud"/);
  await press("button", "Line 21");
  await look("errors");
  await editor.fill(text.replace('"baud": 9600', '"baud": 4800'));
  await page.getByRole("row", { name: "ports.scanner.baud 9600 4800" }).waitFor();
  await press("button", "Apply on trial");
  await page.getByText("is on trial").waitFor();
  await look("trial");
  await press("button", "Confirm");
  await until("the confirmation", async () => (await sluice.api("GET", "/api/status")).body.config.state === "ok");
  assert.match(await Deno.readTextFile(directory.file("sluice.yaml")), /hunter2[^]*4800/);

  await press("link", "Certificates");
  await page.getByRole("row", { name: /SCADA rejected/ }).waitFor();
  await look("certificates");
  await press("button", "Trust");
  await page.getByRole("row", { name: /<b>SCADA trusted/ }).waitFor();
  await press("link", "Audit");
  await page.getByRole("cell", { name: "write · meter/limit · 77" }).waitFor();
  await look("audit");

  await page.setViewportSize({ width: 375, height: 700 });
  await page.emulateMedia({ colorScheme: "dark" });
  for (
    const [path, shown] of [["", "online"], ["devices/meter", "Frame trace"], ["configuration", "Roll back on trial"], [
      "certificates",
      "trusted",
    ], ["audit", "meter/limit"]]
  ) {
    await page.goto(`${sluice.url}/#/${path}`);
    await page.getByText(shown).first().waitFor();
    await look(`phone-${path.split("/")[0] || "overview"}`);
  }
});
