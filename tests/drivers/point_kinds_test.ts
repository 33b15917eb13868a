import assert from "node:assert/strict";
import { REGISTRIES } from "../../cli/registries.ts";
import { loadConfig } from "../../core/gateway/config/load.ts";
import { pointsOf } from "../../core/pipeline/devices/driver.ts";
import { kindOfRecord } from "../../drivers/mbus/protocol/point_kinds.ts";
import { MODELS, TYPES } from "../../drivers/modbus/sunspec/models.ts";
import { tempDirectory, until } from "../support/basics.ts";
import { testGateway } from "../support/gateway.ts";
import { meterOf, testConverter } from "../support/mbus.ts";

/** By "device.point", for the points that have one. */
async function kindsOf(devices) {
  using directory = tempDirectory();
  const file = directory.write("sluice.json", JSON.stringify({ gateway: { account: "a", id: "g" }, devices }));
  return Object.fromEntries(
    (await loadConfig(file, REGISTRIES)).devices.flatMap((device) =>
      pointsOf(device).flatMap(({ name, kind }) => kind ? [[`${device.name}.${name}`, kind]] : [])
    ),
  );
}

const METER = { driver: "modbus", host: "127.0.0.1", profile: "sdm630" };

Deno.test("the built-in profiles say which points are counters, and the key overrides them", async () => {
  const kinds = await kindsOf({
    m: { ...METER, points: { energy_export: { kind: "total" } } },
    bus: { driver: "can", interface: "can0", profile: "fms" },
    door: { driver: "pcn", host: "127.0.0.2" },
    ahu: {
      driver: "bacnet",
      host: "127.0.0.1",
      deviceId: 1,
      points: { a: { object: "accumulator:1" }, b: { object: "analog-input:1" } },
    },
  });
  const counters =
    "m.energy_import bus.fuel_used bus.fuel_used_fine bus.total_distance bus.engine_hours door.total_in " +
    "door.total_out ahu.a";
  assert.deepEqual(kinds, {
    ...Object.fromEntries(counters.split(" ").map((name) => [name, "counter"])),
    "m.energy_export": "total",
  });
});

Deno.test("every energy of SunSpec is a counter, but for what a battery holds or is rated for", () => {
  const points = Object.values(MODELS).flatMap(({ points, repeats }) => [...points, ...repeats?.points ?? []]);
  for (const { name, unit, type } of points) {
    const expected = !/^(Wh|varh|VAh)$/.test(unit) ? undefined : /Rtg|Avail/.test(name) ? "level" : "counter";
    assert.equal(TYPES[type].kind, expected, name);
  }
});

Deno.test("a computed point has the kind that its expression shows", async () => {
  const expected = {
    "increase(m.energy_import) * 1000": "counter",
    "increase(m.energy_import) + increase(m.energy_export)": "counter",
    "m.energy_import / 1000": "counter",
    "p0 + 5": "counter",
    "m.energy_import + m.energy_export": "total",
    "increase(m.energy_import) - increase(m.energy_export)": "total",
    "integral(m.power) / 3600000": "total",
    "m.energy_import + m.power": undefined,
    "rate(m.energy_import)": undefined,
    "m.energy_import > 5": undefined,
  };
  const points = Object.fromEntries(Object.keys(expected).map((expr, index) => [`p${index}`, { expr }]));
  const kinds = await kindsOf({ m: METER, c: { driver: "computed", points } });
  assert.deepEqual(
    Object.fromEntries(Object.keys(expected).map((expr, index) => [expr, kinds[`c.p${index}`]])),
    expected,
  );
});

Deno.test("an M-Bus record is a counter, unless it may be a balance, and a volume is its meter's medium", async () => {
  const names = new Set(["mass_forward"]);
  for (
    const [name, medium, kind, deviceClass] of [
      ["energy_tariff1", "heat", "counter"],
      ["energy", "electricity", "total"],
      ["energy_backward", "electricity", "counter"],
      ["mass", "steam", "total"],
      ["volume", "cold water", "counter", "water"],
      ["volume_at_base_conditions", "gas", "counter", "gas"],
      ["volume_storage1", "gas"],
      ["volume_flow", "water"],
      ["energy_max", "heat"],
    ]
  ) {
    assert.deepEqual({ kind: undefined, deviceClass: undefined, ...kindOfRecord(name, names, medium) }, {
      kind,
      deviceClass,
    });
  }

  await using converter = await testConverter([meterOf(5, () => ["04 05 40 e2 01 00 04 13 01 00 00 00 01 2b 07"])]);
  await using sluice = await testGateway({ devices: { heat: { driver: "mbus", host: converter.host, address: 5 } } });
  await until("its points", () => sluice.gateway.device("heat").points.has("power"));
  const { energy, volume, power } = (await sluice.api("GET", "/api/devices/heat/specs")).body;
  assert.deepEqual([energy.kind, volume.kind, volume.deviceClass, power.kind], [
    "counter",
    "counter",
    undefined,
    undefined,
  ]);
});
