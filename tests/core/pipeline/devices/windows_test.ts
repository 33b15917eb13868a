import assert from "node:assert/strict";
import { Windows } from "../../../../core/pipeline/devices/windows.ts";
import { Grid } from "../../../../core/pipeline/points/grid.ts";
import { tempDirectory, until } from "../../../support/basics.ts";
import { handClocks, manualPlant, seededRandom } from "../../../support/manual_plant.ts";

const stats = ["min", "max", "mean", "first", "last", "count"];

Deno.test("windows agree with a calculation from the samples, through bad ones and steps of the clock", async () => {
  using clocks = handClocks(1_800_000_000_300);
  await using plant = await manualPlant({ m: { v: "int16" } }, {
    devices: { m: { report: { when: "window", everyMs: 1000, stats } } },
  });
  // The time since the boot follows the hand too.
  const { evidence, span: { boot, offsetMs } } = plant.gateway.publisher.clock;
  const leadMs = clocks.wallMs - offsetMs - clocks.monotonicMs;
  evidence.uptime = () => ({ boot, sinceBootMs: leadMs + clocks.monotonicMs });
  const [random, samples] = [seededRandom(3), []];
  let era = 0;
  for (let turn = 0; turn < 3000; turn++) {
    clocks.pass(20 + Math.floor(random() * 200));
    // A step is made in the first sample of a window, so that no samples from before it can join that window.
    const isFirst = Math.floor(clocks.wallMs / 1000) * 1000 >= samples.at(-1)?.endMs;
    if (isFirst && random() < 0.1) [clocks.wallMs, era] = [clocks.wallMs + (random() < 0.5 ? -7000 : 60_000), era + 1];
    const v = random() < (turn % 500 < 30 ? 1 : 0.03) ? null : Math.floor(random() * 200 - 100);
    samples.push({ v, era, endMs: clocks.wallMs - clocks.wallMs % 1000 + 1000 });
    plant.poll("m", { v });
  }
  // The last window is still open.
  const groups = [...Map.groupBy(samples, ({ era, endMs }) => `${era} ${endMs}`).values()].slice(0, -1);
  const sent = plant.sentOn("m/data");
  assert.equal(sent.length, groups.length);
  for (const [index, group] of groups.entries()) {
    const good = group.map(({ v }) => v).filter((v) => v !== null);
    const mean = good.reduce((sum, v) => sum + v, 0) / good.length;
    const values = [Math.min(...good), Math.max(...good), mean, good[0], good.at(-1)];
    const expected = Object.fromEntries(
      values.map((value, at) => good.length > 0 ? [`v_${stats[at]}`, value] : [`v_${stats[at]}_error`, "no answer"]),
    );
    const isCut = (groups[index + 1]?.[0] ?? samples.at(-1)).era !== group[0].era;
    const isPartial = isCut || groups[index - 1]?.[0].era !== group[0].era || good.length % group.length > 0;
    assert.deepEqual(sent[index].metrics, {
      ...expected,
      v_count: good.length,
      ...isPartial && { window_partial: true },
    });
    if (!isCut) assert.equal(sent[index].sentOn, group[0].endMs);
  }
});

Deno.test("a window ends without a further poll, and every type has the statistics that it can have", async () => {
  await using plant = await manualPlant({ m: { on: "bool", big: "uint64", mode: "string" } }, {
    devices: { m: { report: { when: "window", everyMs: 100 } } },
  });
  {
    using _still = handClocks(Date.now());
    plant.poll("m", { on: true, big: 2n ** 60n + 1n, mode: "a" });
    plant.poll("m", { on: false, big: 2n ** 60n + 3n, mode: "b" });
  }
  const { sentOn, metrics: { window_partial: _, ...metrics } } = await until("it", () => plant.sentOn("m/data")[0]);
  assert.equal(sentOn % 100, 0);
  assert.deepEqual(metrics, {
    ...{ on_min: false, on_mean: 0.5, on_max: true, mode_last: "b" },
    ...{ big_min: 2n ** 60n + 1n, big_mean: 2 ** 60, big_max: 2n ** 60n + 3n },
  });
});

Deno.test("a window that waits for the clock to come back is still sent before a later one", () => {
  const START_MS = Date.UTC(2027, 0, 1);
  using _clocks = handClocks(START_MS + 7_205_000);
  const trusted = { boot: "b", fromMs: 0, offsetMs: START_MS, isTrusted: true };
  const doubted = { boot: "b", fromMs: 9, offsetMs: START_MS + 7_200_000, isTrusted: false };
  const saved = [trusted, doubted].map((clock) => {
    return { clock, everyMs: 1000, firstMs: clock.offsetMs, lastMs: clock.offsetMs, endMs: clock.offsetMs + 1000 };
  });
  const sent = [];
  const record = { load: () => saved, save: () => true, sendSaved: ({ endMs }) => sent.push(endMs - START_MS) };
  const clock = { span: doubted, correct: (epochMs, { isTrusted }) => ({ epochMs, isTrusted }) };
  const windows = new Windows(new Grid(1000), ["last"], clock, record, () => 0);
  windows.start();
  windows.stop();
  assert.deepEqual(sent, [1000, 7_201_000]);
});

Deno.test("keys that do nothing with a kind of report are refused", async () => {
  for (
    const [report, message] of [
      [{ when: "window" }, /everyMs: it is missing/],
      [{ stats: "min" }, /only for windows/],
      [{ when: "never", deadband: 1 }, /does nothing/],
    ]
  ) await assert.rejects(manualPlant({ m: { v: "int16" } }, { devices: { m: { report } } }), message);
});

Deno.test("a window has one record, stamped with its end, through a reload, a restart, a trial and a removal", async () => {
  using directory = tempDirectory();
  const START_MS = Date.UTC(2027, 0, 1);
  using clocks = handClocks(START_MS - 1000);
  const report = { when: "window", everyMs: 900_000, stats: ["first", "last", "count"] };
  const gateway = { account: "a", id: "g", stateDir: directory.path };
  const start = () => manualPlant({ m: { v: "uint64" } }, { gateway, devices: { m: { report } } });
  const recordsOf = (plant) => plant.sentOn("m/data").map(({ sentOn, metrics }) => [sentOn - START_MS, metrics]);
  {
    await using plant = await start();
    clocks.pass(1000);
    plant.poll("m", { v: 2n ** 60n });
    assert.equal((await plant.api("PATCH", "/api/config", { devices: { m: { retain: true } } })).status, 200);
    plant.poll("m", { v: 2n });
    clocks.pass(900_000);
    plant.poll("m", { v: 3n });
    assert.deepEqual(recordsOf(plant), [[900_000, { v_first: 2n ** 60n, v_last: 2n, v_count: 2 }]]);
  }
  clocks.pass(60_000);
  await using plant = await start();
  plant.poll("m", { v: 4n });
  const away = { devices: { m: null } };
  assert.equal((await plant.api("PATCH", "/api/config?trialMs=60000", away)).status, 200);
  assert.equal((await plant.api("POST", "/api/config/rollback", {})).status, 200);
  assert.deepEqual(recordsOf(plant), []);
  assert.equal((await plant.api("PATCH", "/api/config", away)).status, 200);
  assert.deepEqual(recordsOf(plant), [[1_800_000, { v_first: 3n, v_last: 4n, v_count: 2, window_partial: true }]]);
});
