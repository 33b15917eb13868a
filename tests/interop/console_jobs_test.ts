import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { RingBuffer } from "../../core/pipeline/link/ring_buffer.ts";
import { servePty } from "../../transports/serial/pty_device.ts";
import { freePort, tempDirectory, until } from "../support/basics.ts";
import { modbusTcpServer } from "../support/servers.ts";
import { openBrowser } from "./browser.ts";
import { installPacked } from "./peers.ts";

const SIZES = { desktop: { width: 1200, height: 760 }, phone: { width: 375, height: 700 } };
const MAKERS_LIST =
  "Register map\nName;Address;Data type;Table;Unit\nVoltage L1;1;float;holding;V\nFrequency;3;float;holding;Hz\n";

/** Unit 2 has two floats from address 0, low word first. */
const lowWordMeter = () =>
  modbusTcpServer((unitId, pdu) => {
    if (unitId !== 2) return;
    const words = [230 + Math.random(), 50.02].flatMap((value) => [...new Uint16Array(Float32Array.of(value).buffer)]);
    const [address, count] = [pdu[1] << 8 | pdu[2], pdu[4]];
    if (pdu[0] !== 3 || address + count > 6) return [pdu[0] | 0x80, 2];
    return [
      3,
      2 * count,
      ...[...words, 0, 0].slice(address, address + count).flatMap((word) => [word >> 8, word & 0xff]),
    ];
  });

for (const [size, viewport] of Object.entries(SIZES)) {
  Deno.test(`on a ${size}, a meter is added from its maker's list with no YAML, and then its list and settings are edited`, async () => {
    using directory = tempDirectory();
    await using meter = await lowWordMeter();
    await using sluice = await (await installPacked(directory)).start({ history: {} });
    const file = directory.write(
      "sluice.yaml",
      '# Plant room 2\ngateway: { account: acme, id: gw1, stateDir: state }\nhttp: { listen: "127.0.0.1:0" }\nhistory: {}\n',
    );
    await using browser = await openBrowser(sluice.url, viewport);
    const { page } = browser;
    const look = (name) => browser.look(`${size}-${name}`);
    const click = (name, role = "button") => page.getByRole(role, { name, exact: typeof name === "string" }).click();
    const confirm = () => click("Confirm").then(() => page.getByText("is on trial").waitFor({ state: "hidden" }));
    await page.goto(`${sluice.url}/#token=${sluice.token}`);
    await click("Add a device", "link");
    await page.getByLabel("Name", { exact: true }).fill("meter");
    await click("Scan for units");
    await page.getByText("it says nowhere how the device is reached").waitFor();
    await page.getByLabel("host", { exact: true }).fill(`127.0.0.1:${meter.port}`);
    await click("Scan for units");
    await click("Use unit 2");
    await page.getByLabel("everyMs", { exact: true }).first().fill("100");
    await page.getByLabel("The maker's list").setInputFiles({
      name: "map v2.csv",
      mimeType: "text/csv",
      buffer: Buffer.from(MAKERS_LIST),
    });
    for (const cause of ["from 0 or from 1", "order of the registers"]) {
      await page.getByText(cause).waitFor();
      await page.getByRole("cell", { name: "50.02" }).waitFor();
      await look("question");
      await click(/^2\) /);
    }
    await page.getByText("2 points are in map-v2.csv").waitFor();
    await click("Test read");
    await page.getByRole("row", { name: /50.02 Hz good/ }).waitFor();
    await look("test-read");
    await click("Apply on trial");
    await page.getByRole("row", { name: /230.* V good/ }).waitFor();
    await confirm();
    await until(
      "a plot",
      async () => (await click("Refresh"),
        (await page.locator(".plot .mean").getAttribute("d", { timeout: 500 }).catch(() => "")).split("L").length > 8),
    );
    await look("history");
    const [download] = await Promise.all([page.waitForEvent("download"), click("Export CSV")]);
    assert.match(Deno.readTextFileSync(await download.path()), /Z,230/);

    await click("Settings", "link");
    await page.getByLabel("unit of row 2").fill("hertz");
    await look("list");
    await click("Apply the list on trial");
    await confirm();
    await page.getByLabel("everyMs", { exact: true }).first().fill("250");
    await click("Apply on trial");
    await page.getByRole("row", { name: /50.02 hertz/ }).waitFor();
    assert.match(Deno.readTextFileSync(file), /^# Plant room 2\n[^]*unitId: 2[^]*everyMs: 250/);
  });
}

Deno.test("problems come first, and a dead device among 1,000 and a bad point among 5,000 are on the first page", async () => {
  using directory = tempDirectory();
  await using meter = await modbusTcpServer((_, pdu) => [3, 2 * pdu[4], ...new Uint8Array(2 * pdu[4]).fill(1)]);
  const ring = new RingBuffer();
  const scanner = servePty(ring, () => {});
  using _scanner = { [Symbol.dispose]: scanner.close };
  const point = (address, rest = {}) => ({ table: "holding", address, ...rest });
  const modbus = (port, points) => ({ driver: "modbus", host: `127.0.0.1:${port}`, everyMs: 60_000, points });
  const many = (count, make) => Object.fromEntries(Array.from({ length: count }, (_, index) => make(index)));
  Deno.mkdirSync(directory.file("apps"));
  directory.write("apps/broken.ts", 'export default function () { throw new Error("it is broken"); }');
  await using sluice = await (await installPacked(directory)).start({
    mqtt: { url: `mqtt://127.0.0.1:${freePort()}` },
    apps: { directory: "apps", run: { broken: { module: "broken.ts" } } },
    ports: { scanner: { path: scanner.path, baud: 9600 } },
    devices: {
      ...many(996, (index) => [`meter${index}`, modbus(meter.port, { a: point(index) })]),
      wide: modbus(meter.port, many(5000, (index) => [`p${index}`, point(index, index === 4321 ? { max: 5 } : {})])),
      dead: modbus(freePort(), { a: point(0) }),
      scanner: { driver: "lines", port: "scanner" },
      site: { driver: "computed", points: { high: { expr: "meter0.a > 5", alarm: { text: "Too high" } } } },
    },
  });
  await using browser = await openBrowser(sluice.url);
  const { page, look } = browser;
  await page.goto(`${sluice.url}/#token=${sluice.token}`);
  await page.locator("main > :nth-child(2)").getByText("app broken").waitFor();
  await page.locator(".states tbody tr").first().getByRole("link", { name: "dead" }).waitFor();
  await page.getByRole("button", { name: "Acknowledge" }).click();
  await page.getByText("Acknowledged").waitFor();
  await look("problems");
  await page.getByLabel("Filter the devices").fill("wide");
  await page.locator(".states").getByRole("link", { name: "wide" }).click();
  await page.locator(".points tbody tr").first().getByText("p4321").waitFor();
  await page.getByLabel("State of the points").selectOption("good");
  await page.getByText("1 to 50 of 4999").waitFor();
  await page.goto(`${sluice.url}/#/devices/scanner`);
  await page.getByLabel("Line to send").fill("SI");
  await page.keyboard.press("Enter");
  await until("the line", () => new TextDecoder().decode(ring.landing.subarray(0, ring.length)) === "SI\r\n");
  await page.goto(`${sluice.url}/#/edit/site`);
  await page.getByRole("button", { name: "Add a point" }).click();
  await page.getByLabel("name of row 2").fill("twice");
  await page.getByLabel("expr of row 2").fill("2 * meter0.a");
  await page.getByRole("button", { name: "Check" }).click();
  await page.getByRole("row", { name: "devices.site.points.twice.expr 2 * meter0.a" }).waitFor();
  await look("table");
  await page.getByRole("link", { name: "System" }).click();
  await page.getByRole("row", { name: /broken .* it is broken/ }).first().waitFor();
  await look("system");
  await page.setViewportSize(SIZES.phone);
  await look("phone-system");
  await page.getByRole("link", { name: "Overview" }).click();
  await page.getByText("Acknowledged").waitFor();
  await look("phone-problems");
});
