// Twelve meters in Berlin through a year of all the simulation's faults. Usage: year.ts [DAYS [SEED [FIRST_DAY]]].
// The year begins on 15 January, so the clocks change on its days 72 and 289.

import assert from "node:assert/strict";
import { clock } from "./features/clock.ts";
import { edits } from "./features/edits.ts";
import { intervalRecords } from "./features/intervals.ts";
import { Meter } from "./features/meter.ts";
import { power } from "./features/power.ts";
import { store } from "./features/store.ts";
import { uplink } from "./features/uplink.ts";
import { TRUE_START_MS } from "./machine/clock.ts";
import { CONFIG_FILE } from "./machine/machine.ts";
import { entryOf, firstName } from "./names.ts";
import { Site } from "./site.ts";

const [MINUTE, HOUR, DAY] = [60_000, 3_600_000, 86_400_000];
const POLL_MS = MINUTE;
const GRIDS = [...Array(9).fill({ everyMs: 15 * MINUTE }), { everyMs: HOUR }, { every: "day" }, { every: "month" }];
const [days = 365, seed = 1, firstDay = 0] = Deno.args.map(Number);

const berlin = new Intl.DateTimeFormat("sv-SE", { timeZone: "Europe/Berlin", dateStyle: "short", timeStyle: "short" });
const PATTERNS = { [15 * MINUTE]: /:(00|15|30|45)$/, [HOUR]: /:00$/, day: / 00:00$/, month: /-01 00:00$/ };

/** By the wall clock as ICU shows it, with no code of the gateway's. */
function boundaries({ everyMs, every }, fromMs, toMs) {
  const all = [];
  for (let atMs = Math.ceil(fromMs / (15 * MINUTE)) * 15 * MINUTE; atMs <= toMs; atMs += 15 * MINUTE) {
    if (PATTERNS[everyMs ?? every].test(berlin.format(atMs))) all.push(atMs);
  }
  return all;
}

function addMeter(site, index) {
  const { draw } = site;
  // Half of them count in hundredths, and half wrap in their first days.
  const firstEnergy = index % 2 === 0 ? 2 ** 32 - draw.whole(1e5, 5e6) : draw.whole(2 ** 29, 2 ** 31);
  const meter = new Meter(site, index, { bits: 32, firstEnergy, firstPower: 200, flowPerSecond: 0 });
  Object.assign(meter, { scale: index % 4 < 2 ? 0.01 : 1, grid: GRIDS[index], isBusy: false });
  site.config.devices[meter.name] = {
    driver: "modbus",
    host: meter.host,
    everyMs: POLL_MS,
    timeoutMs: 300,
    report: { when: "never" },
    points: { energy: { table: "holding", address: 0, type: "uint32", scale: meter.scale } },
    intervals: { ...meter.grid, points: ["energy"] },
  };
  site.mayRename(meter.name);
  site.mayEdit(
    `another timeout for ${meter.name}`,
    ({ devices }) => void (entryOf(devices, meter.name).timeoutMs += 1),
  );
  return meter;
}

/** Adds what happens to meters, and faults that last for hours or days. */
function addLongFaults(site, meters, tally) {
  const { draw, sleep } = site;
  const may = (what, happen) =>
    site.may(async () => {
      const meter = draw.pick(meters);
      site.note(`${what}: ${meter.name}`);
      tally[what] = (tally[what] ?? 0) + 1;
      await happen(meter);
    });
  const read = async (meter, energy, lengthMs) => {
    meter.falseEnergy = energy;
    await sleep(lengthMs);
    meter.falseEnergy = undefined;
  };
  const silence = async (meter, lengthMs) => {
    meter.isSilent = true;
    meter.hangUp();
    await sleep(lengthMs);
    meter.isSilent = false;
  };
  // The supply is off while a meter is changed, since what neither of the two has counted cannot be known.
  const replace = async (meter, energy) => {
    const { power } = meter;
    meter.setPower(0);
    await sleep(5 * POLL_MS);
    meter.setEnergy(energy);
    await silence(meter, 20 * MINUTE);
    await sleep(5 * POLL_MS);
    meter.setPower(power);
  };
  may("loads", () => meters.forEach((meter) => meter.setPower(draw.pick([100, 200, 600]))));
  may("silences", (meter) => silence(meter, draw.pick([5 * MINUTE, 2 * HOUR, DAY])));
  may("zeros", (meter) => read(meter, 0, draw.pick([POLL_MS - 1, 10 * POLL_MS])));
  may("all ones", (meter) => read(meter, 2 ** 32 - 1, draw.pick([POLL_MS - 1, 10 * POLL_MS])));
  may("spikes", (meter) => read(meter, (meter.energy + 2 ** 30) % 2 ** 32, POLL_MS - 1));
  may("steps back", (meter) => read(meter, Math.max(0, meter.energy - 5000), POLL_MS - 1));
  may("resets", (meter) => meter.energy > 2 ** 24 && meter.energy < 2 ** 32 - 2 ** 26 && replace(meter, 0));
  may("swaps", (meter) => replace(meter, (meter.energy + draw.whole(2 ** 30, 2 ** 31)) % 2 ** 32));
  may("long power cuts", async () => {
    site.machine.kill({ losesUnsynced: true });
    await sleep(draw.pick([20 * MINUTE, 5 * HOUR, 2 * DAY]));
    site.setClockAtBoot();
    await site.machine.start();
  });
  may("long outages", async () => {
    const [fromMs, toMs] = [site.nowMs, site.nowMs + draw.pick([HOUR, 8 * HOUR])];
    site.broker.faults.push({ kind: "down", fromMs, toMs }, { kind: "cuts", chance: 1, fromMs, toMs });
    await sleep(toMs - fromMs);
  });
}

async function live(site, meters, tally) {
  const { draw, machine, config, broker } = site;
  await site.sleep(firstDay * DAY);
  site.setClockAtBoot();
  machine.disk.write(CONFIG_FILE, JSON.stringify(config));
  await machine.start();
  await site.sleep(10 * POLL_MS);
  const firsts = meters.map(({ replies: [first] }) => first);
  for (
    const endMs = site.nowMs + days * DAY;
    site.nowMs < endMs;
    await site.sleep(draw.between(10 * MINUTE, 4 * HOUR))
  ) {
    tally.happenings++;
    await site.drawHappening()();
    for (const meter of meters) meter.replies.length = 0;
    broker.faults = broker.faults.filter(({ toMs }) => toMs > site.nowMs);
  }
  await site.calm();
  site.isSteady = true;
  const endMs = TRUE_START_MS + site.nowMs;
  await site.sleep(20 * MINUTE);
  await site.changeForGood("the open day and month are ended, so that all that was used is reported", ({ devices }) => {
    for (const device of Object.values(devices)) device.intervals = { ...GRIDS[0], points: device.intervals.points };
  });
  await site.sleep(2 * HOUR);
  return { firsts, endMs };
}

const site = new Site(seed);
const tally = { happenings: 0 };
let meters, outcome;
{
  using _site = site;
  site.machine.loop.maxRunMs = (firstDay + days + 10) * DAY;
  for (const feature of [uplink, store, clock, power, edits]) feature(site);
  // A store that drops its oldest messages may drop records, as its manual says.
  delete site.config.store.whenFull;
  site.config.gateway.timeZone = "Europe/Berlin";
  site.config.mqtt.keepAliveSeconds = 300;
  meters = GRIDS.map((_, index) => addMeter(site, index));
  site.mayRename("energy");
  addLongFaults(site, meters, tally);
  outcome = await site.machine.loop.run(() => live(site, meters, tally));
}

const [consumer, { firsts, endMs }] = [site.consumer(), outcome];
const totals = { records: 0, estimates: 0 };
try {
  for (const [index, meter] of meters.entries()) {
    const records = intervalRecords(consumer, meter.name);
    const wanted = boundaries(meter.grid, TRUE_START_MS + firsts[index].atMs, endMs);
    const ends = records.map(({ sentOn }) => sentOn).filter((ms) => ms <= wanted.at(-1));
    const odd = ends.findIndex((ms, at) => ms !== wanted[at]);
    assert(
      odd < 0,
      `${meter.name} has ${berlin.format(ends[odd] ?? 0)} in the place of ${berlin.format(wanted[odd] ?? 0)}`,
    );
    assert.equal(ends.length, wanted.length, `the number of records of ${meter.name}`);
    const counts = (value) => Math.round(value / meter.scale);
    const sum = records.reduce((sum, { energy }) => sum + counts(energy), 0);
    for (const { energy } of records) assert.equal(energy, Number((counts(energy) * meter.scale).toFixed(2)));
    const used = Math.floor(meter.used) - Math.floor(firsts[index].used);
    assert.equal(sum, used, `the sum of ${meter.name}`);
    totals.records += records.length;
    totals.estimates += records.filter(({ energy_estimated }) => energy_estimated).length;
  }
} catch (error) {
  for (const { atMs, text } of site.story) {
    console.log(berlin.format(TRUE_START_MS + atMs), firstName(text).slice(0, 250));
  }
  throw error;
}
console.log(JSON.stringify({ days, encoding: site.config.mqtt.encoding, ...totals, ...tally }));
