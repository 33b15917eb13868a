import assert from "node:assert/strict";
import { loadConfig } from "../../../core/gateway/config/load.ts";
import { REGISTRIES } from "../../../cli/registries.ts";
import { warningsOf } from "../../../core/gateway/config/warnings.ts";
import { printed } from "../../../drivers/computed/patterns.ts";
import { parse } from "../../../drivers/computed/syntax.ts";
import { tempDirectory, until } from "../../support/basics.ts";
import { testGateway } from "../../support/gateway.ts";
import { modbusTcpServer } from "../../support/servers.ts";

const at = (address, keys?) => ({ table: "holding", address, ...keys });
const meter = (host = "127.0.0.1:1") => ({
  driver: "modbus",
  host,
  points: {
    out: at(0, { writable: true }),
    alias: at(0, { writable: true }),
    level: at(1),
    mode: at(2, { map: { 0: "off" }, writable: true }),
  },
});

async function mistakesOf(points, { entry = {}, gateway = {}, more = {} } = {}) {
  using directory = tempDirectory();
  const devices = { "m-1": { ...meter(), ...entry }, k: { driver: "computed", points }, ...more };
  const file = directory.write(
    "sluice.json",
    JSON.stringify({ gateway: { account: "a", id: "g", ...gateway }, devices }),
  );
  return await loadConfig(file, REGISTRIES).then(() => "", ({ message }) => message);
}

Deno.test("the check refuses rules, setpoints and functions that cannot work, and names the place", async () => {
  const rule = (writeTo, expr = "1") => ({ expr, writeTo });
  for (
    const [points, mistake] of [
      [{ a: rule("m-1.out"), b: rule("'m-1'['mode']", "'off'"), s: { value: 1, writable: true }, c: rule("s") }, /^$/],
      [{ a: rule("m-1.level") }, /a\.writeTo: m-1\.level is read-only\. Fix: give it "writable: true"/],
      [{ a: rule("m-1.out", "true") }, /m-1\.out takes a number, but this point is true or false/],
      [{ a: rule("m-1.mode") }, /takes text/],
      [{ a: rule("m-1.mode", "('m-1'.level > 1 ? 'off' : 'onn') ?? 'off'") }, /m-1\.mode would refuse onn/],
      [{ a: rule("s", "150"), s: { value: 1, max: 100, writable: true } }, /k\.s would refuse 150/],
      [{ a: { expr: "onDelay(true, 5m)" } }, /write a time in milliseconds/],
      [{ a: rule("m-1.out"), b: rule("m-1.alias") }, /b\.writeTo: k\.a writes m-1\.alias too/],
      [{ a: rule("m-2.out") }, /no device "m-2"/],
      [{ a: rule("m-1.outt") }, /did you mean "out"/],
      [{ a: rule("b"), b: { expr: "2" } }, /k\.b is computed/],
      [{ a: { value: 5, expr: "5" } }, /expr is given too/],
      [{ a: { value: 5, max: 4 } }, /outside the point's min and max/],
      [{ a: { value: "7O00" } }, /"7O00" is not valid/],
      [{ a: { expr: "1", minIntervalMs: 1000 } }, /pace of writeTo/],
      [{ a: { expr: "during('Mon-Fry')" } }, /a\.expr: "Mon-Fry" is no day/],
      [{ a: { expr: "during('m-1'.mode)" } }, /text in quotes/],
      [{ a: { expr: "hysteresis(1, 5, 4)" } }, /above its high one/],
      [{ a: { expr: "onDelay(true, -1)" } }, /a delay is from 0/],
      [{ a: { expr: "rollingMean(1, 15)" } }, /write 900000/],
      [{ a: { expr: "'m*'.level > 1" }, "a_m-1": { expr: "1" } }, /a\.expr: one of its points would be "a_m-1"/],
      [{ a: { expr: "'m*'.level > true" } }, /points\.a\.expr: ">" needs a number/],
    ]
  ) assert.match(await mistakesOf(points), mistake);
  const spare = { driver: "computed", enabled: false, points: { a: rule("m-1.out") } };
  assert.equal(await mistakesOf({ a: rule("m-1.out") }, { more: { spare } }), "");
});

Deno.test("the check refuses intervals and time zones that cannot work", async () => {
  const intervals = (keys) => ({ entry: { intervals: { everyMs: 900_000, points: ["level"], ...keys } } });
  for (
    const [options, mistake] of [
      [{
        ...intervals({ everyMs: undefined, every: "Monthly", points: "level" }),
        gateway: { timeZone: "america/new york" },
      }, /^$/],
      [intervals({ everyMs: 7000 }), /everyMs: it does not divide a day/],
      [intervals({ everyMs: 500 }), /from 1000/],
      [intervals({ everyMs: undefined, every: "15m" }), /everyMs in the place of every/],
      [intervals({ every: "day" }), /everyMs is given too/],
      [intervals({ points: ["levle"] }), /intervals\.points: .* did you mean "level"/],
      [intervals({ points: ["mode"] }), /mode is not a number/],
      [
        { entry: { ...intervals({}).entry, points: { level: at(1), level_reading: at(2) } } },
        /need the name level_reading/,
      ],
      [{ gateway: { timeZone: "Berlin" } }, /timeZone: there is no zone "Berlin"\. Fix: did you mean Europe\/Berlin/],
      [{ gateway: { timeZone: "UTC+1" } }, /timeZone: /],
    ]
  ) assert.match(await mistakesOf({ a: { expr: "1" } }, options), mistake);
});

Deno.test("a printed expression is parsed to the same tree", () => {
  const bare = (text) => JSON.stringify(parse(text), (key, value) => key === "raw" ? undefined : value);
  for (
    const text of [
      `-(a.b + 2) ** 0x10 ?? 'it\\'s' == "\\\\"`,
      "not a and (b or c) ? f(1e3, 'm-1'['x.y']) : a ? ~b : - -1",
    ]
  ) {
    assert.equal(bare(printed(parse(text))), bare(text));
  }
});

Deno.test("neither a check of a draft nor a test read runs a rule", async () => {
  const codes = [];
  await using server = await modbusTcpServer((
    _unit,
    [code, , , , count],
  ) => (codes.push(code), [3, 2 * count, ...Array(2 * count).fill(0)]));
  const m = meter(`127.0.0.1:${server.port}`);
  await using sluice = await testGateway({ devices: { m } });
  const k = { driver: "computed", points: { a: { expr: "5", writeTo: "m.out" } } };
  const config = JSON.parse(Deno.readTextFileSync(sluice.directory.file("sluice.json")));
  const checked = await sluice.api("POST", "/api/config/check", JSON.stringify({ ...config, devices: { m, k } }));
  assert.match(checked.text, /devices\.k/);
  assert.doesNotMatch(checked.text, /Fix/);
  assert.equal((await sluice.api("POST", "/api/drivers/computed/read", { device: k })).status, 400);
  const polls = codes.length;
  await until("two more polls", () => codes.length >= polls + 2);
  assert.deepEqual(new Set(codes), new Set([3]));
});

Deno.test("a name that has a * of its own can match a pattern", async () => {
  assert.equal(await mistakesOf({ "u*i": { expr: "1" }, all: { expr: "sum(k['u*'] + 1)" } }), "");
});

Deno.test("intervals that would share the topic of readings are a warning, where nothing else tells them apart", async () => {
  using directory = tempDirectory();
  const m = { ...meter(), intervals: { everyMs: 1000, points: "level" } };
  for (const [encoding, count] of [["json", 1], ["plain", 0]]) {
    const mqtt = { url: "mqtt://127.0.0.1:1", encoding, topic: "site/{device}" };
    const file = directory.write(
      "sluice.json",
      JSON.stringify({ gateway: { account: "a", id: "g" }, mqtt, devices: { m } }),
    );
    const warnings = warningsOf(await loadConfig(file, REGISTRIES));
    assert.equal(warnings.filter(({ message }) => /Put \{subtopic\} in it/.test(message)).length, count);
  }
});
