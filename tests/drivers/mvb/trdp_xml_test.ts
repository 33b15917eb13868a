import assert from "node:assert/strict";
import * as fc from "fast-check";
import { formatAdvice } from "../../../core/input/advice.ts";
import { checkProject } from "../../../drivers/mvb/check.ts";
import { readDatabase, writeDatabase } from "../../../drivers/mvb/formats/database.ts";
import { readTrdpXml } from "../../../drivers/mvb/formats/trdp_xml.ts";
import { Findings } from "../../../drivers/mvb/project/findings.ts";
import { joinDataset, splitDataset } from "../../../drivers/mvb/runtime/dynamic_arrays.ts";
import { readPoint } from "../../../drivers/mvb/runtime/point_values.ts";
import { TrafficStore } from "../../../drivers/mvb/runtime/traffic_store.ts";
import { bytes, SEEDED } from "../../support/basics.ts";
import { contentOf, validProject } from "../../support/mvb.ts";

const DEVICE = Deno.readTextFileSync(new URL("./device.xml", import.meta.url));

function read(xml) {
  const findings = new Findings();
  const { sheets, trdp } = readTrdpXml(new TextEncoder().encode(xml), "device.xml", findings);
  return {
    trdp,
    project: validProject(contentOf(sheets)),
    warnings: findings.all.map(({ advice }) => formatAdvice(advice)),
  };
}

Deno.test("a device description gives packed variables and what to receive", () => {
  const { trdp, project, warnings } = read(DEVICE);
  assert.deepEqual(
    project.variables.map(({ name, type, offsetBits }) => `${name} ${type.shortName} ${offsetBits / 8}`),
    [
      "Door.closed B8 0",
      "Door.leaf[0].current I16 1",
      "Door.leaf[1].current I16 3",
      "Door.label C8 5",
      "Door.at T64 205",
      "Door.km R64 213",
      "Log.count U8 0",
      "Log.codes U16 1",
      "Log.since T32 1",
      "Log.text C16 5",
    ],
  );
  assert.deepEqual(JSON.parse(JSON.stringify(trdp)), {
    groups: ["239.255.0.1"],
    receive: [{ dataset: "Door", comId: 1001, from: "127.0.0.1" }, { dataset: "Log", comId: 1002 }],
  });
  assert.match(warnings.join(), /^"Call" is left out, because it is message data[^"]*$/);
});

Deno.test("a data-set that cannot be described is left out, with the reason", () => {
  for (
    const [from, to, reason] of [
      ['type="5"', 'type="2000"', /contains itself/],
      ['type="5"', 'type="28"', /"leaf\[0].current" has the unknown type "28"/],
      ['array-size="200"', 'array-size="1432"', /does not fit/],
      ['array-size="2"', 'array-size="999999999"', /does not fit/],
      ['array-size="2"', 'array-size="two"', /no whole number/],
    ]
  ) {
    const { trdp, warnings } = read(DEVICE.replace(from, to));
    assert.match(warnings[0], reason);
    assert.deepEqual(trdp.receive.map(({ dataset }) => dataset), ["Log"]);
  }
});

Deno.test("a dynamic array of data-sets gives a list for each field", () => {
  const fields = '<element name="id" type="CHAR8" array-size="2"/><element name="pair" type="INT8" array-size="2"/>';
  const { datasets, variables } = read(
    DEVICE.replace('"codes" type="UINT16"', '"cars" type="2001"').replace('unit="A" />', `/>${fields}`),
  ).project;
  const image = new TrafficStore({}, 0).image(datasets[1]);
  const packet = bytes("02 0064 4100 01ff 012c 4222 0304 00000009 0078");
  image.replace(packet, {});
  const values = variables.filter(({ dataset }) => dataset === datasets[1]).map((each) =>
    readPoint(each, image, 0).value
  );
  assert.deepEqual([values, image.packet], [[2, "[0,2]", '["A","B\\""]', "[[1,-1],[3,4]]", 9, "x"], packet]);
});

Deno.test("names that repeat or cannot be a point's are made fit", () => {
  const { project } = read(
    DEVICE.replace('"closed"', '"a/b"').replace('"at"', '"A b"').replace('"km"', '"label_error"'),
  );
  assert.deepEqual([0, 4, 5].map((at) => project.variables[at].name), ["Door.a_b", "Door.A_b_2", "Door.label_error_2"]);
});

Deno.test("a database has format 2 only if it needs it", () => {
  const { bytes, format } = writeDatabase(read(DEVICE).project.rows, "2027-01-01");
  const { variables } = checkProject(readDatabase(bytes, ""), new Findings());
  assert.deepEqual([format, variables[1].scaling, variables[7].lengthFrom], [
    2,
    { scale: 0.01, offset: -1 },
    variables[6],
  ]);
  const old = Deno.readFileSync(new URL("./format_1.mvbdb", import.meta.url));
  assert.deepEqual(writeDatabase(checkProject(readDatabase(old, ""), new Findings()).rows, "").bytes, old);
});

Deno.test("any packet is refused, or taken apart without losing a byte", async () => {
  const dataset = read(DEVICE).project.datasets[1];
  const packet = fc.uint8Array({ maxLength: 16, max: 3 });
  await fc.assert(
    fc.property(packet, (data) => {
      const parts = splitDataset(dataset, data);
      const spareBytes = data.length - 5 - 2 * data[0];
      assert.equal(typeof parts !== "string", spareBytes >= 0 && spareBytes % 2 === 0);
      if (typeof parts !== "string") assert.deepEqual(joinDataset(dataset, parts), data);
    }),
    SEEDED,
  );
});
