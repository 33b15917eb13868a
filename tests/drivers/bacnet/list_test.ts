import assert from "node:assert/strict";
import { REGISTRIES } from "../../../cli/registries.ts";
import { loadConfig } from "../../../core/gateway/config/load.ts";
import { forecast } from "../../../core/gateway/forecast/forecast.ts";
import { formatObject } from "../../../drivers/bacnet/protocol/objects.ts";
import { tempDirectory } from "../../support/basics.ts";

const EDE = `#Engineering-Data-Exchange;;;;;
PROJECT_NAME;Plant room;;;;
VERSION_OF_LAYOUT;2;;;;
#mandatory;mandatory;mandatory;mandatory;mandatory;optional;optional;optional
# keyname;device obj.-instance;object-name;object-type;object-instance;description;commandable;unit-code
AHU;10;AHU;8;10;;;
AHU.supply;10;supply;0;1;Supply air;N;62
AHU.fan;10;fan;4;1;;Y;0
AHU.week;10;week;17;1;;;
Boiler.supply;20;supply;0;7;;N;64
`;

async function load(devices, list = "") {
  using directory = tempDirectory();
  directory.write("points.csv", list);
  const entries = Object.entries(devices).map((
    [name, keys],
  ) => [name, { driver: "bacnet", host: "192.0.2.40", deviceId: 10, points: "points.csv", ...keys }]);
  const config = { gateway: { account: "a", id: "b" }, devices: Object.fromEntries(entries) };
  return await loadConfig(directory.write("sluice.yaml", JSON.stringify(config)), REGISTRIES);
}

const pointsOf = ({ settings }) =>
  JSON.parse(
    JSON.stringify(settings.points, (key, value) =>
      key === "object" ? formatObject(value) : value instanceof Map ? [...value] : value),
  );

Deno.test("an EDE file gives each device its own rows, none of them writable", async () => {
  const { devices: [ahu, boiler] } = await load({ ahu: {}, boiler: { deviceId: 20 } }, EDE);
  assert.deepEqual(pointsOf(ahu), {
    supply: { object: "analog-input:1", unit: "°C", description: "Supply air" },
    fan: { object: "binary-output:1" },
  });
  assert.deepEqual(pointsOf(boiler), { supply: { object: "analog-input:7", unit: "°F" } });
  assert.match(ahu.settings.notes.join(), /2 objects of types that are not read: 8:10, 17:1/);
  assert.equal(
    pointsOf((await load({ ahu: { columns: { commandable: "writable" } } }, EDE)).devices[0]).fan.writable,
    true,
  );
  await assert.rejects(
    load({ ahu: { deviceId: 30 } }, EDE),
    /points.csv:5:1: no point is for device 30.*The file has 10, 20/,
  );
});

Deno.test("a list takes objects as people write them, and devices that have the same one share its points", async () => {
  const list =
    `Name,Object,Access,Priority,Map\nT,AI1,,,\nT,"analogValue, 2",R/W,8,\nmode,MSV:3,,,1=Off; 2=On\nsum,23:4,,,\n`;
  const config = await load({ first: {}, second: { deviceId: 11, everyMs: 1000 } }, list);
  assert.deepEqual(pointsOf(config.devices[0]), {
    T_AI1: { object: "analog-input:1" },
    T_analogValue2: { object: "analog-value:2", writable: true, priority: 8 },
    mode: { object: "multi-state-value:3", map: [["1", "Off"], ["2", "On"]] },
    sum: { object: "accumulator:4" },
  });
  assert.equal(config.devices[0].settings.points, config.devices[1].settings.points);
  const lines = (await forecast(config, REGISTRIES.dialects)).join("\n");
  assert.match(lines, /room for an outage of about 11 days/);
  assert.doesNotMatch(lines, /Not forecast/);
});

Deno.test("what is wrong with an entry or a row is said in its place", async () => {
  const point = (keys) => ({ points: { p: { object: "analog-value:1", ...keys } } });
  for (
    const [keys, message, list] of [
      [point({ object: "analog-inptu:1" }), /points.p.object: .*did you mean "analog-input"/],
      [point({ object: "12" }), /write a type and an instance/],
      [point({ object: "ai:4194303" }), /write a type and an instance/],
      [point({ priority: 6 }), /minimum on and off times/],
      [point({ object: "accumulator:1", writable: true }), /cannot be written/],
      [point({ object: "binary-value:1", min: 0 }), /a bool is not a number/],
      [{ ...point(), network: 5 }, /add "address:"/],
      [{ ...point(), network: 5, address: 255 }, /MS\/TP address from 0 to 254/],
      [{ ...point(), host: "[::1]:47808" }, /an IPv4 address/],
      [{ points: undefined }, /points: it is missing/],
      [{}, /points.csv:3:2: b.object: "xy" is no type/, "name,object\na,ai:1\nb,xy:2\n"],
      [{}, /no column gives the object/, "name,unit\na,K\n"],
    ]
  ) await assert.rejects(load({ ahu: keys }, list), message);
});
