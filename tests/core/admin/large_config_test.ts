import assert from "node:assert/strict";
import { parse, stringify } from "yaml";
import { applyEdits, editsOf } from "../../../core/admin/config_edits.ts";
import { difference } from "../../../core/admin/config_text.ts";
import { treeOf } from "../../../core/admin/config_tree.ts";
import { hideSecrets, restoreSecrets } from "../../../core/admin/secrets.ts";
import { MAX_SMALL_CHARACTERS } from "../../../core/input/yaml/quick_source.ts";
import { ROOT, tempDirectory } from "../../support/basics.ts";
import { runToEnd } from "../../support/process.ts";

function configOf(devices: number, points: number) {
  const entries = (count, prefix, make) =>
    Object.fromEntries(Array.from({ length: count }, (_, at) => [prefix + at, make(at)]));
  const device = (at) => ({
    driver: "modbus",
    host: `127.0.0.1:${at + 1}`,
    points: entries(points, "p", (address) => ({ table: "holding", address, type: "uint16" })),
  });
  return {
    gateway: { account: "a", id: "b" },
    mqtt: { url: "mqtt://127.0.0.1", password: "hunter2" },
    devices: entries(devices, "d", device),
  };
}

Deno.test("a large text is hidden, edited and compared like a small one, in every layout", () => {
  const config = configOf(30, 100);
  const layouts = [
    stringify(config),
    stringify(config, { indent: 1 }),
    stringify(config, { indent: 4 }).replaceAll("\n    d", "\n    # next\n    d").replaceAll("\n", "\r\n"),
    `# JSON\n${JSON.stringify(config, null, 1)}`,
    JSON.stringify(config),
  ];
  const expected = structuredClone(config);
  expected.devices.d3.everyMs = 5;
  delete expected.devices.d29;
  for (const text of layouts) {
    assert(text.length > MAX_SMALL_CHARACTERS);
    const hidden = hideSecrets(text);
    assert(!hidden.includes("hunter2"));
    const edited = restoreSecrets(applyEdits(hidden, editsOf({ devices: { d3: { everyMs: 5 }, d29: null } })), text);
    assert.equal(
      JSON.stringify(parse(edited, { schema: "failsafe" })),
      JSON.stringify(treeOf(JSON.stringify(expected))),
    );
    assert.deepEqual(difference(text, edited)[0], { key: "devices.d3.everyMs", from: undefined, to: "5" });
  }
});

Deno.test("with the heap of a 512 MB gateway, a fault in a file of the largest size is named with its line", async () => {
  using directory = tempDirectory();
  const text = stringify(configOf(52, 1000));
  assert(text.length > 3_900_000);
  const lines = text.split("\n").length;
  for (
    const [ending, expected] of [["    enabld: no\n", `:${lines}:5: devices.d51.enabld: unknown`], [
      "    a: b: c\n",
      `:${lines}:1: this line`,
    ]]
  ) {
    const command = [
      Deno.execPath(),
      "run",
      "-A",
      "-q",
      "--v8-flags=--max-old-space-size=256",
      `${ROOT}/main.ts`,
      "check",
    ];
    const { code, stderr } = await runToEnd([...command, "--config", directory.write("sluice.yaml", text + ending)]);
    assert.deepEqual([code, stderr.includes(expected)], [1, true], stderr);
  }
});
