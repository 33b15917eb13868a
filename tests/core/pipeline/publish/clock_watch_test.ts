import assert from "node:assert/strict";
import { ClockWatch } from "../../../../core/pipeline/publish/clock_watch.ts";
import { virtualTime } from "../../../support/virtual_time.ts";

const TRUE_MS = 1_800_000_000_000;
const MONTH_MS = 30 * 86_400_000;

/** A machine whose wall clock is `errorMs` off. Its store outlives the watches. */
function machine(errorMs, isBelievable = false) {
  const time = virtualTime(0);
  const states = new Map();
  const record = { isOpen: true, state: (key) => states.get(key), saveState: (state) => states.set(...state) };
  const box = {
    errorMs,
    isBelievable,
    boot: "a",
    sleptMs: 0,
    pass: (ms) => time.run(performance.now() + ms),
    [Symbol.dispose]: time[Symbol.dispose],
  };
  Date.now = () => TRUE_MS + performance.now() + box.sleptMs + box.errorMs;
  const evidence = {
    uptime: () => ({ boot: box.boot, sinceBootMs: performance.now() + box.sleptMs }),
    isBelievable: () => box.isBelievable,
    isSynchronised: () => box.isSynchronised === true,
  };
  return Object.assign(box, {
    watch: () => new ClockWatch(record, evidence),
    take: (watch) => [Date.now(), watch.spanOf(Date.now())],
  });
}

for (const errorMs of [-TRUE_MS, -8 * MONTH_MS, 5000]) {
  Deno.test(`a reading taken ${errorMs} ms off is marked, and gets its time when the clock is set`, async () => {
    using box = machine(errorMs);
    const watch = box.watch();
    const taken = box.take(watch);
    assert.deepEqual(watch.correct(...taken), { epochMs: TRUE_MS + errorMs, isTrusted: false });
    await box.pass(90_000);
    box.errorMs = 0;
    assert.deepEqual(watch.correct(...taken), { epochMs: TRUE_MS, isTrusted: true });
    box.boot = "b";
    assert.deepEqual(box.watch().correct(...structuredClone(taken)), { epochMs: TRUE_MS, isTrusted: true });
  });
}

Deno.test("a step while the gateway was stopped counts, and one in another boot does not", async () => {
  for (
    const [boot, expected] of [["a", { epochMs: TRUE_MS, isTrusted: true }], ["b", { epochMs: 0, isTrusted: false }]]
  ) {
    using box = machine(-TRUE_MS);
    const taken = box.take(box.watch());
    await box.pass(5000);
    Object.assign(box, { errorMs: 0, isBelievable: true, boot });
    assert.deepEqual(box.watch().correct(...taken), expected);
  }
});

Deno.test("neither a suspension nor a clock that falls back to 1970 moves a right time", async () => {
  for (const change of [{ sleptMs: MONTH_MS }, { errorMs: -TRUE_MS }]) {
    using box = machine(0, true);
    const watch = box.watch();
    const taken = box.take(watch);
    await box.pass(5000);
    Object.assign(box, change);
    assert.deepEqual(watch.correct(...taken), { epochMs: TRUE_MS, isTrusted: true });
  }
});

for (const errorMs of [1024 * 7 * 86_400_000, -2 * 3_600_000]) {
  Deno.test(`a step of ${errorMs} ms from a trusted time moves nothing, and is a problem until it is undone`, async () => {
    using box = machine(0, true);
    const watch = box.watch();
    watch.save();
    const before = box.take(watch);
    await box.pass(5000);
    box.errorMs = errorMs;
    const during = box.take(watch);
    await box.pass(60_000);
    assert.deepEqual(watch.correct(...before), { epochMs: TRUE_MS, isTrusted: true });
    assert.deepEqual(watch.correct(...during), { epochMs: TRUE_MS + 5000 + errorMs, isTrusted: false });
    assert.match(watch.problem, /jumped from 2027-01-15T08:00:05.*marked clock_unset/);
    box.errorMs = 0;
    assert.deepEqual(watch.correct(...during), { epochMs: TRUE_MS + 5000, isTrusted: true });
    assert.equal(watch.problem, undefined);
  });
}

Deno.test("a far time is trusted once it is synchronised or the machine reboots, and still moves no trusted one", async () => {
  for (const accept of [(box, watch) => (box.isSynchronised = true, watch), (box) => (box.boot = "b", box.watch())]) {
    using box = machine(0, true);
    const first = box.watch();
    first.save();
    const before = box.take(first);
    box.errorMs = MONTH_MS;
    assert.equal(first.isTrusted, false);
    const watch = accept(box, first);
    await box.pass(11_000);
    assert.deepEqual([watch.isTrusted, watch.correct(...before)], [true, { epochMs: TRUE_MS, isTrusted: true }]);
  }
});

Deno.test("a restart is no reason to believe a far time", () => {
  using box = machine(0, true);
  const first = box.watch();
  first.save();
  box.errorMs = MONTH_MS;
  assert.equal(first.isTrusted, false);
  const second = box.watch();
  const taken = box.take(second);
  assert.match(second.problem, /it has jumped from .* new ones are marked clock_unset/);
  box.errorMs = 0;
  assert.deepEqual([second.correct(...taken), second.problem], [{ epochMs: TRUE_MS, isTrusted: true }, undefined]);
});

Deno.test("a small step corrects a trusted time, and a later process of that boot trusts a clock that was set", async () => {
  using box = machine(-TRUE_MS);
  const watch = box.watch();
  box.errorMs = 30_000;
  const taken = box.take(watch);
  await box.pass(1000);
  box.errorMs = 0;
  assert.deepEqual(watch.correct(...taken), { epochMs: TRUE_MS, isTrusted: true });
  assert.equal(box.watch().isTrusted, true);
});

Deno.test("a clock that is found to be right with no step loses its mark, and a device's own time is left alone", async () => {
  using box = machine(0);
  const watch = box.watch();
  const taken = box.take(watch);
  assert.equal(watch.spanOf(TRUE_MS - MONTH_MS), undefined);
  box.isBelievable = true;
  await box.pass(11_000);
  assert.deepEqual([watch.correct(...taken), watch.isTrusted], [{ epochMs: TRUE_MS, isTrusted: true }, true]);
});
