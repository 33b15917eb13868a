// The ledger against a world that knows the truth, in virtual time and with a store in memory.

import assert from "node:assert/strict";
import { Refusal } from "../../../core/base/errors.ts";
import { Ledger } from "../../../drivers/pcn/ledger.ts";
import { sumOf } from "../../support/pcn.ts";

const [HEALTHY, BLIND] = [{ isHealthy: true, code: 0 }, { isHealthy: false, code: 3, description: "occluded" }];
const POLL_MS = 200;

/** Runs one door through so many cycles, with one mishap in about every eighth. */
async function simulate(cycles, seed, mishaps) {
  const random = (below) => Math.floor((seed = Math.imul(seed, 1664525) + 1013904223 >>> 0) / 2 ** 32 * below);
  const saved = new Map();
  const messages = { counts: [], stops: [] };
  const truth = { in: 0, out: 0 };
  const published = { in: 0, out: 0 };
  const counter = { totals: { in: 2 ** 32 - 500, out: 7000 }, isDoorOpen: false, isBlind: false };
  let [nowMs, observedMs, name, port] = [Date.UTC(2027, 0), undefined, "first", 1];
  let [shared, ledger, isFull, wasAway] = [new Map(), undefined, false, false];

  const saveState = (key, state) => Promise.resolve(void saved.set(key, JSON.stringify(state)));
  function publish({ subtopic, metrics, states }) {
    if (isFull) return Promise.reject(new Refusal("storeFull", "full"));
    const message = Object.fromEntries(metrics.map(({ spec, value }) => [spec.name, value]));
    messages[subtopic].push(message);
    if (subtopic === "counts") Object.assign(published, sumOf([published, message]));
    assert(published.in <= truth.in && published.out <= truth.out, "a passenger was invented");
    for (const [key, state] of Object.entries(states)) saveState(key, state);
    return Promise.resolve();
  }
  function start() {
    ledger = new Ledger({
      name,
      publish,
      state: {
        save: saveState,
        saved: (key) => JSON.parse(saved.get(key) ?? "null") ?? undefined,
        loaded: (key, load) => shared.get(key) ?? shared.set(key, load()).get(key),
        clock: {
          span: { isTrusted: true },
          spanOf: () => undefined,
          correct: (epochMs) => ({ epochMs, isTrusted: true }),
        },
      },
      position: { current: () => undefined },
    }, { host: { hostname: "127.0.0.1", port }, zone: "bus", stopAfterMs: 0 });
    ledger.load();
    observedMs = undefined;
  }
  async function poll() {
    const elapsedMs = observedMs && nowMs + POLL_MS - observedMs;
    observedMs = nowMs += POLL_MS;
    const followsGap = !(elapsedMs < 5000);
    await ledger.observe({ ...counter, nowMs, elapsedMs, followsGap, wasUnreachable: wasAway });
    wasAway = false;
    ledger.noteStatus(counter.isBlind ? BLIND : HEALTHY);
    if (ledger.isCycleFinished) await ledger.publishCount(nowMs);
    await ledger.publishStopIfDue(performance.now());
  }
  function walk(isCounted = !counter.isBlind) {
    for (const direction of counter.isDoorOpen ? ["in", "out"] : []) {
      const people = random(3);
      truth[direction] += people;
      if (isCounted) counter.totals = { ...counter.totals, [direction]: counter.totals[direction] + people >>> 0 };
    }
  }
  async function reload(change) {
    await ledger.close(nowMs);
    walk();
    change();
    start();
  }
  function away(totals) {
    walk(false);
    [counter.totals, wasAway] = [totals, true];
    nowMs += 6000;
  }
  const shifted = (by) => ({ in: counter.totals.in + by >>> 0, out: counter.totals.out + by >>> 0 });
  const MISHAPS = {
    reload: () => reload(() => {}),
    rename: () => reload(() => name = name === "first" ? "second" : "first"),
    crash: () => (walk(), shared = new Map(), start()),
    crashAndRename: () => (name = `door ${random(3)}`, MISHAPS.crash()),
    fullStore: () => isFull = true,
    readdress: () => reload(() => port = 1 + random(3)),
    renameAndReaddress: () => reload(() => [name, port] = [`at ${port % 3 + 1}`, port % 3 + 1]),
    crashAndReaddress: () => (port = 1 + random(3), MISHAPS.crash()),
    // No reading can show a fall that is made up for before it, or tell very small totals from a reset.
    fall: () => Math.min(counter.totals.in, counter.totals.out) > 30 && (counter.totals = shifted(-3 - random(5))),
    reset: () => Math.min(counter.totals.in, counter.totals.out) > 5 && away({ in: 0, out: 0 }),
    swap: () => away(shifted(counter.totals.in > 3000 && counter.totals.out > 3000 ? -2000 : 1000 + random(5000))),
    dead: () => away(counter.totals),
    blind: () => counter.isBlind = true,
  };

  start();
  await poll();
  let [missing, checked, shortfalls] = [0, 0, 0];
  for (let cycle = 0; cycle < cycles; cycle++) {
    const mishapAt = random(32);
    for (const [step, isDoorOpen] of [false, true, true, false].entries()) {
      if (step === mishapAt) await MISHAPS[mishaps[random(mishaps.length)]]();
      if (step === mishapAt && random(2) === 0) await poll();
      counter.isDoorOpen = isDoorOpen;
      walk();
      await poll();
    }
    counter.isBlind = isFull = false;
    await poll();
    await poll();
    const nowMissing = truth.in + truth.out - published.in - published.out;
    if (nowMissing > missing) {
      assert(messages.counts.slice(checked).some(({ incomplete }) => incomplete), `unflagged in cycle ${cycle}`);
      shortfalls++;
    }
    [missing, checked] = [nowMissing, messages.counts.length];
    nowMs += 1000;
  }
  assert.deepEqual(sumOf(messages.stops), published);
  assert.equal(new Set(messages.counts.map(({ count_id }) => count_id)).size, messages.counts.length);
  return { truth, published, shortfalls, flagged: messages.counts.filter(({ incomplete }) => incomplete).length };
}

const HARMLESS = ["reload", "rename", "crash", "crashAndRename", "fullStore"];
const HARMFUL = ["readdress", "renameAndReaddress", "crashAndReaddress", "fall", "reset", "swap", "dead", "blind"];

Deno.test("10,000 cycles with renames, rollbacks, reloads, crashes and a full store add up exactly", async () => {
  const { truth, published } = await simulate(10_000, 1, HARMLESS);
  assert.deepEqual(published, truth);
});

Deno.test("100,000 cycles with falling totals and swapped units too invent nobody, and flag each shortfall", async () => {
  const result = await simulate(100_000, 2, [...HARMLESS, ...HARMFUL]);
  console.log(result);
  assert(result.shortfalls > 1000 && result.flagged < 15_000 && result.published.in > 0.95 * result.truth.in);
});
