// The packed gateway with its console in Chromium. Set SCREENSHOTS to a directory to keep the pictures that tests take.

import assert from "node:assert/strict";
import { join } from "node:path";
import { chromium } from "playwright-core";
import { parse } from "yaml";
import { tempDirectory, until } from "../../support/basics.ts";
import { faultyProxy } from "../../support/faulty_proxy.ts";
import { apiClient, Process } from "../../support/process.ts";
import { modbusTcpServer } from "../../support/servers.ts";
import { installPacked } from "../peers.ts";

export const SIZES = { desktop: { width: 1200, height: 760 }, phone: { width: 375, height: 700 } };
export const HEAD = 'gateway: { account: acme, id: gw1 }\nhttp: { listen: "127.0.0.1:0" }\n';

/** A page that can reach nothing but loopback, and whose errors fail the test. */
export async function openBrowser(size = "desktop", options = {}) {
  const args = ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--no-proxy-server"];
  const browser = await chromium.launch({ executablePath: "/usr/bin/chromium", args });
  const colorScheme = size === "phone" ? "dark" : "light";
  const page = await browser.newPage({ viewport: SIZES[size], locale: "en-GB", colorScheme, ...options });
  page.setDefaultTimeout(20_000);
  const faults = [];
  page.on("pageerror", ({ stack }) => faults.push(stack))
    .on("request", (request) => /^(blob:)?https?:\/\/127\.0\.0\.1:/.test(request.url()) || faults.push(request.url()))
    .on("console", (message) => /Content Security|Trusted/.test(message.text()) && faults.push(message.text()));
  const directory = Deno.env.get("SCREENSHOTS");
  const [bar, dialog] = [page.getByRole("complementary", { name: "Changes" }), page.getByRole("dialog")];
  const named = (within, role, name) => within.getByRole(role, { name, exact: typeof name === "string" });
  return {
    page,
    bar,
    dialog,
    see: (text, within = page) => within.getByText(text).first().waitFor(),
    gone: (text) => page.getByText(text).first().waitFor({ state: "hidden" }),
    click: (name, within = page) => named(within, "button", name).click(),
    follow: (name, within = page) => named(within, "link", name).first().click(),
    field: (label, within = page) => within.getByLabel(label, { exact: true }),
    group: (name) => named(page, "group", name),
    card: (name) => named(page, "region", name),
    go: (hash) => page.evaluate((hash) => location.hash = hash, `#/${hash}`),
    async look(name, fullPage = true) {
      if (directory) await page.screenshot({ path: join(directory, `${size}-${name}.png`), fullPage });
      assert(
        await page.evaluate("document.documentElement.scrollWidth <= innerWidth"),
        `${name} is wider than the screen`,
      );
    },
    async throttle(kbitPerSecond, latencyMs) {
      const session = await page.context().newCDPSession(page);
      const rate = kbitPerSecond * 125;
      await session.send("Network.enable");
      await session.send("Network.emulateNetworkConditions", {
        offline: false,
        latency: latencyMs,
        downloadThroughput: rate,
        uploadThroughput: rate,
      });
    },
    async [Symbol.asyncDispose]() {
      if (directory) await page.screenshot({ path: join(directory, `last-${Date.now()}.png`) });
      await browser.close();
      assert.deepEqual(faults, []);
    },
  };
}

/** Runs a gateway on `yaml`, and signs in to its console. The browser reaches it through `link`, which can fail. */
export async function openConsole(
  yaml,
  { files = {}, size, at = "", prepare = () => {}, isOpened = true, browserOptions } = {},
) {
  await using stack = new AsyncDisposableStack();
  const directory = stack.use(tempDirectory());
  const { executable, options } = await installPacked(directory);
  for (const [name, content] of Object.entries(files)) directory.write(name, content);
  await prepare(directory, executable, options);
  if (yaml !== undefined) directory.write("sluice.yaml", /^gateway:/m.test(yaml) ? yaml : HEAD + yaml);
  const sluice = stack.use(new Process([executable, "run", "--config", "sluice.yaml"], options));
  await sluice.expect("stderr", / started with /);
  const [, url] = await sluice.expect("stderr", /listening on (\S+)/);
  const token = Deno.readTextFileSync(directory.file("state/admin.token")).trim();
  const api = apiClient(url, token);
  const link = stack.use(await faultyProxy(Number(new URL(url).port)));
  const origin = url.replace(/\d+$/, link.port);
  const browser = stack.use(await openBrowser(size, browserOptions));
  const { page, bar, click, see, go } = browser;
  if (isOpened) {
    await page.goto(`${origin}/#token=${token}`);
    await page.getByRole("navigation", { name: "Pages" }).waitFor();
    await go(at);
  }
  const text = (name = "sluice.yaml") => Deno.readTextFileSync(directory.file(name));
  const status = async () => (await api("GET", "/api/status")).body;
  const apply = () => click("Apply on trial", bar).then(() => see("Changes are on trial", bar));
  async function confirm() {
    await click("Confirm", bar);
    await until("the confirmation", async () => (await status()).config.state === "ok");
    await browser.gone("Changes are on trial");
  }
  const resources = stack.move();
  return {
    ...browser,
    ...{ directory, sluice, url, origin, token, api, link, text, status, apply, confirm },
    config: () => parse(text()),
    points: async (device) => (await api("GET", `/api/devices/${device}/points`)).body,
    keep: () => apply().then(confirm),
    [Symbol.asyncDispose]: () => resources.disposeAsync(),
  };
}

/** A Modbus device of holding registers, which can be slow, and can limit or refuse what is written. */
export async function registerDevice(registers = [21], { limit = Infinity, unitIds } = {}) {
  const server = await modbusTcpServer(async (unitId, pdu) => {
    const [address, second] = [pdu[1] << 8 | pdu[2], pdu[3] << 8 | pdu[4]];
    if (unitIds && !unitIds.includes(unitId)) return;
    if (pdu[0] === 6) {
      await device.beforeWrite();
      if (device.refuses) return [0x86, 3];
      device.writes.push(second);
      registers[address] = Math.min(second, limit);
      return [...pdu];
    }
    if (pdu[0] !== 3 || address + second > registers.length) return [pdu[0] | 0x80, 2];
    if (device.isSilent) return;
    const words = registers.slice(address, address + second).map((word) =>
      typeof word === "function" ? word(unitId) : word
    );
    return [3, 2 * second, ...words.flatMap((word) => [word >> 8, word & 0xff])];
  });
  const device = {
    ...server,
    host: `127.0.0.1:${server.port}`,
    registers,
    writes: [],
    refuses: false,
    isSilent: false,
    beforeWrite: () => {},
  };
  return device;
}

/** A device's entry under `devices:`. `rest` is its other keys, indented by four spaces. */
export const meterYaml = ({ host }, rest, name = "meter") =>
  `  ${name}:\n    driver: modbus\n    host: ${host}\n    ${rest}\n`;
