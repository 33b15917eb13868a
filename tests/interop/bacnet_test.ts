// The packed executable on one host, and devices on another. tshark decodes all that passes between them.

import assert from "node:assert/strict";
import { tempDirectory, until } from "../support/basics.ts";
import { SUBNET_ADDRESS, testsInNamespace } from "../support/namespace.ts";
import { Process, runToEnd } from "../support/process.ts";
import { openBrowser } from "./console/site.ts";
import { installPacked, peerFile } from "./peers.ts";
import { BACNET_JS, installBacnetJs } from "./peers/bacnet_js.ts";

const test = testsInNamespace(import.meta.url, "BACnet: ", installBacnetJs);
const [FAR_ADDRESS, BROADCAST_ADDRESS] = ["192.0.2.2", "192.0.2.255"];
const ROUTER = `${FAR_ADDRESS}:47809`;

async function shell(script: string, ...prefix: string[]) {
  const { code, stderr } = await runToEnd([...prefix, "sh", "-c", `PATH=$PATH:/usr/sbin:/sbin; ${script}`]);
  assert.equal(code, 0, stderr);
}

/** A second namespace, at the other end of the subnet. `enter` is what a command needs before it to run there. */
async function farHost() {
  const holder = new Process(["unshare", "--net", "sh", "-c", "echo ready; exec sleep 600"]);
  await holder.expect("stdout", /ready/);
  const enter = ["nsenter", "--net", "--target", `${holder.child.pid}`];
  await shell(`ip link set far netns ${holder.child.pid}`);
  await shell(`ip address add ${FAR_ADDRESS}/24 broadcast + dev far && ip link set far up`, ...enter);
  return Object.assign(holder, { enter });
}

test("BACnet: another stack's device and a routed one are found, listed, read and written, and tshark agrees", async () => {
  using directory = tempDirectory();
  const packed = await installPacked(directory);
  await using far = await farHost();
  await using capture = new Process(["dumpcap", "-q", "-i", "near", "-f", "udp", "-w", directory.file("all.pcapng")]);
  await using device = new Process([
    ...far.enter,
    "node",
    peerFile("bacnet_js_device.cjs").pathname,
    BACNET_JS,
    BROADCAST_ADDRESS,
  ]);
  const many = directory.write(
    "many.csv",
    `name,object\n${Array.from({ length: 100 }, (_, at) => `t${at},ai:${at}`).join("\n")}`,
  );
  const simulate = [
    "simulate",
    "bacnet",
    many,
    "--listen",
    ROUTER,
    "--network",
    "7",
    "--address",
    "12",
    "--max-apdu",
    "206",
  ];
  await using router = new Process([...far.enter, packed.executable, ...simulate], packed.options);
  await Promise.all([
    capture.expect("stderr", /File: /),
    device.expect("stdout", /ready/),
    router.expect("stdout", /^Simulating/),
  ]);
  const bacnet = async (...args) => {
    const { code, stdout, stderr } = await runToEnd([packed.executable, "bacnet", ...args], packed.options);
    return code === 0 ? stdout : stderr;
  };

  assert.equal(
    await bacnet("scan", "--timeout", "1000"),
    `{ deviceId: 4321, host: ${FAR_ADDRESS} } # Other stack\nFound 1 device.\n`,
  );
  assert.match(
    await bacnet("scan", "--host", ROUTER, "--network", "7", "--addresses", "11-12", "--timeout", "500"),
    /^{ deviceId: 1234, host: "192.0.2.2:47809", network: 7, address: 12 } # Simulated device 1234, Sluice\n/,
  );
  assert.match(
    await bacnet("objects", "--host", FAR_ADDRESS, "--device-id", "1"),
    /it is not device 1: .*no such object/,
  );
  const routed = await bacnet("objects", "--host", ROUTER, "--network", "7", "--address", "12");
  assert.deepEqual([routed.split("\n").length, routed.split("\n")[100]], [102, "t99,analog-input:99,,,,,"]);
  await bacnet("objects", "--host", FAR_ADDRESS, "--device-id", "4321", "--out", "ahu.csv");
  assert.match(
    await bacnet("objects", "--host", FAR_ADDRESS, "--device-id", "4321", "--out", "ahu.csv"),
    /exists already/,
  );
  const list = Deno.readTextFileSync(directory.file("ahu.csv"));
  directory.write("ahu.csv", list.replace(/^((setpoint|fan|mode),[^,]*,),,/gm, "$1,yes,9"));

  await using sluice = await packed.start({
    devices: {
      ahu: { driver: "bacnet", deviceId: 4321, points: "ahu.csv" },
      trunk: { driver: "bacnet", host: ROUTER, network: 7, address: 12, deviceId: 1234, points: "many.csv" },
    },
  });
  const pointsOf = async (name) => {
    await until(name, async () => (await sluice.api("GET", `/api/devices/${name}`)).body.state !== "starting");
    const { body } = await sluice.api("GET", `/api/devices/${name}/points`);
    return Object.entries(body).map(([name, { value, reason, unit = "" }]) =>
      `${name} ${value ?? reason} ${unit}`.trim()
    );
  };
  assert.deepEqual(await pointsOf("ahu"), [
    "Außenluft -3.7 °C",
    "broken the object has its fault flag set",
    "setpoint 21",
    "fan true",
    "mode Auto",
    "pulses 2000000000 kWh",
  ]);
  assert.deepEqual(await pointsOf("trunk"), Array.from({ length: 100 }, (_, at) => `t${at} ${at + 1}`));
  for (const [point, value] of [["setpoint", 22], ["fan", false], ["mode", "Off"], ["setpoint", null]]) {
    assert.equal((await sluice.api("PUT", `/api/devices/ahu/points/${point}`, { value })).status, 200);
  }
  await device.expect("stdout", /NULL/);
  assert.deepEqual(device.lines.slice(1), [
    "300000 REAL 22 at 9",
    "1 ENUMERATED 0 at 9",
    "1 UNSIGNED_INTEGER 1 at 9",
    "300000 NULL null at 9",
  ]);
  assert.deepEqual((await pointsOf("ahu")).slice(2, 5), ["setpoint 22", "fan false", "mode Off"]);
  // A running gateway reads lists in a worker.
  const draft = { host: FAR_ADDRESS, deviceId: 4321, points: "ahu.csv" };
  assert.equal((await sluice.api("POST", "/api/drivers/bacnet/read", { device: draft })).body.points.fan.value, false);

  const tshark = async (filter, ...fields) => {
    const options = [
      "-n",
      "-r",
      directory.file("all.pcapng"),
      "-d",
      "udp.port==47809,bvlc",
      "-Y",
      filter,
      "-T",
      "fields",
    ];
    return (await runToEnd(["tshark", ...options, ...fields.flatMap((field) => ["-e", field])])).stdout.split("\n")
      .filter(Boolean);
  };
  const own = `ip.src==${SUBNET_ADDRESS}`;
  const writes = await until("the capture", async () => {
    const found = await tshark(
      `${own} && bacapp.confirmed_service==15`,
      "bacapp.objectType",
      "bacapp.instance_number",
      "bacapp.present_value.real",
    );
    return found.length === 4 && found;
  });
  await capture.stop();
  assert.equal(writes[0], "2\t300000\t22");
  assert.deepEqual(
    await tshark(
      `(${own} || udp.port==47809) && (!bacapp || _ws.malformed || _ws.expert.severity >= warning)`,
      "frame.number",
    ),
    [],
  );
  const kinds = await tshark(
    own,
    "ip.dst",
    "bacnet.dnet",
    "bacapp.type",
    "bacapp.confirmed_service",
    "bacapp.unconfirmed_service",
  );
  assert.deepEqual([...new Set(kinds)].map((row) => row.split("\t").join(" ").trim()).sort(), [
    "192.0.2.2  0 12",
    "192.0.2.2  0 14",
    "192.0.2.2  0 15",
    "192.0.2.2 7 0 12",
    "192.0.2.2 7 0 14",
    "192.0.2.2 7 4",
    "192.0.2.255 65535 1  8",
  ]);
  // One is the scan's, and one looks for the device that has no host.
  assert.equal(kinds.filter((row) => row.startsWith(BROADCAST_ADDRESS)).length, 2);
});

test("BACnet: in the console, an air handler and an M-Bus meter are found and added, and a point is written and released", async () => {
  using directory = tempDirectory();
  const packed = await installPacked(directory);
  await using ahu = new Process([packed.executable, "simulate", "bacnet"], packed.options);
  await using meter = new Process(
    [packed.executable, "simulate", "mbus", "--listen", "127.0.0.1:10001"],
    packed.options,
  );
  await Promise.all([ahu.expect("stdout", /^Simulating/), meter.expect("stdout", /^Simulating/)]);
  await using sluice = await packed.start({});
  await using browser = await openBrowser();
  const { page, click, field, go, see } = browser;
  await page.goto(`${sluice.url}/#token=${sluice.token}`);
  const add = async (driver, found, shown, fillIn = async () => {}) => {
    await go("settings/add");
    await field("Name").fill(driver);
    await page.locator(`input[type="radio"][value="${driver}"]`).check();
    await click("Continue");
    await field("Network address").fill("127.0.0.1");
    await click("Scan for devices");
    await click(found);
    await fillIn();
    await click("Test read");
    await page.getByRole("cell", { name: shown }).first().waitFor();
    await browser.look(`add-${driver}`);
    await click("Apply on trial");
    await click("Confirm");
    await browser.gone("Changes are on trial");
    await go(`devices/${driver}`);
    await page.getByRole("cell", { name: shown }).first().waitFor();
  };
  await add("mbus", /^Use address 1: meter 12345001/, "72.5 °C");
  await add("bacnet", "Use device 1234", "21 °C", async () => {
    await click("List its points");
    await see("bacnet.csv");
    const rows = page.getByRole("region", { name: "Rows of bacnet.csv" }).locator("tbody");
    const objects = await rows.getByLabel(/^Object in line/).evaluateAll((inputs) => inputs.map(({ value }) => value));
    const setpoint = rows.nth(objects.indexOf("analog-value:2"));
    await setpoint.getByLabel(/^Name in line/).fill("setpoint");
    await setpoint.getByLabel(/^May be written in line/).fill("yes");
  });
  await page.getByLabel("New value for setpoint").fill("23.5");
  await click("Write setpoint");
  await page.getByRole("cell", { name: "23.5 °C" }).waitFor();
  await browser.look("written");
  await click("Release setpoint");
  await page.getByRole("cell", { name: "21 °C" }).waitFor();
});
