// What the store says and does while its thread reports failures, and when it is asked to wait.

import assert from "node:assert/strict";
import { metric, Metrics } from "../../../../core/pipeline/points/metrics.ts";
import { idAt } from "../../../../core/pipeline/store/message.ts";
import { IdLease, LEASED_IDS } from "../../../../core/pipeline/store/queue/id_lease.ts";
import { tempDirectory } from "../../../support/basics.ts";
import { virtualTime } from "../../../support/virtual_time.ts";
import { message, openOnThisThread, reading } from "./support.ts";

/** A store in virtual time. The calls that are named in `failing` throw, and `made` has all that have been made. */
async function rig({ failing = [], settings = {}, before = () => {} } = {}) {
  const stack = new AsyncDisposableStack();
  const directory = stack.use(tempDirectory());
  await before(directory);
  const time = stack.use(virtualTime(0));
  const box = { failing, made: [], events: [], readyCalls: 0, pass: (ms) => time.run(performance.now() + ms) };
  const store = await openOnThisThread(directory, { maxMessages: 1e6, ...settings }, (calls) => ({
    ...Object.fromEntries(["commit", "page", "contents"].map((name) => [name, (...args) => {
      box.made.push([name, performance.now(), ...args]);
      if (box.failing.includes(name)) throw new Error("I/O error");
      return calls[name](...args);
    }])),
    open(...args) {
      const opened = calls.open(...args);
      return failing.includes("contents") ? { ...opened, contents: undefined, failure: "I/O error" } : opened;
    },
  }));
  store.consumer = { ready: () => box.readyCalls++ };
  for (const name of ["health", "opened", "gap"]) store.events.on(name, () => box.events.push(name));
  stack.defer(async () => {
    box.failing = [];
    await Promise.all([store.close(), box.pass(1000)]);
  });
  store.take();
  await box.pass(0);
  return Object.assign(box, { store, [Symbol.asyncDispose]: () => stack.disposeAsync() });
}

async function storeOne(directory) {
  await using store = await openOnThisThread(directory, { maxMessages: 10 });
  await store.append(message("old"), "now", [["key", "1"]]);
}

const factsOf = (store) => [store.status().state, store.isOpen, store.isWritable, store.canRecord];

Deno.test("a store that cannot be opened says so, tries each second, and then gives what it holds", async () => {
  await using box = await rig({ failing: ["contents"], before: storeOne });
  const { store } = box;
  assert.deepEqual([factsOf(store), store.state("key"), store.isReading], [
    ["failing", false, false, false],
    undefined,
    false,
  ]);
  assert.match(`${store.status().reason} ${store.status().alarm}`, /^cannot open it: I\/O error.* is not being sent/);
  await box.pass(3500);
  assert.deepEqual(box.made.map(([name, atMs]) => [name, atMs]), [1000, 2000, 3000].map((atMs) => ["contents", atMs]));
  box.failing = [];
  await box.pass(1000);
  assert.deepEqual([factsOf(store), store.status().alarm], [["ok", true, true, true], null]);
  assert.deepEqual([box.events, box.readyCalls, store.state("key")], [["health", "gap", "opened"], 1, "1"]);
  assert(store.isReading, "no live reading may overtake the stored ones any more");
  store.take();
  await box.pass(0);
  assert.equal(idAt(store.take().position), 1);
});

Deno.test("a queue that cannot be read says so, and is tried again each second", async () => {
  await using box = await rig({ failing: ["page"], before: storeOne });
  const { store } = box;
  assert.match(store.status().reason, /^cannot read: I\/O error/);
  assert.deepEqual([factsOf(store), store.isReading, store.isDrained], [["failing", true, true, true], false, false]);
  await box.pass(2500);
  assert.deepEqual([box.made.length, box.readyCalls], [3, 3]);
  box.failing = [];
  await box.pass(1000);
  assert.deepEqual([store.status().state, box.events, box.readyCalls], ["ok", ["health", "gap", "health"], 4]);
  assert.equal(idAt(store.take().position), 1);
});

Deno.test("on a disk that takes no writes, a reading leaves from memory, and its state is saved afterwards", async () => {
  await using box = await rig({ failing: ["commit"] });
  const { store } = box;
  const [posted, live] = [store.append(message("a"), "now"), store.append(reading(), "soon", [["key", "1"]])];
  assert.equal(store.take(), undefined);
  await Promise.all([
    assert.rejects(posted, { kind: "unavailable", message: /cannot write: I\/O error/ }),
    box.pass(1),
  ]);
  assert.deepEqual([factsOf(store), store.status().refused], [["failing", true, false, false], 1]);
  const { position } = store.take();
  assert.deepEqual([store.isOnDisk(position), store.take()], [false, undefined]);
  store.remove(position, "confirmed");
  assert.equal(await live, 2);
  await box.pass(1900);
  assert.deepEqual([store.state("key"), store.latestState("key"), store.status().messages], [undefined, "1", 0]);
  assert.deepEqual(box.made.filter(([name]) => name === "commit").map(([, atMs]) => atMs), [0, 500, 1000, 1500]);
  box.failing = [];
  await box.pass(1000);
  // The state shows that the disk takes a write, but not that it has room for messages.
  assert.deepEqual([store.state("key"), factsOf(store)], ["1", ["failing", true, false, true]]);
  await box.pass(3000);
  assert.deepEqual([factsOf(store), box.events], [["ok", true, true, true], ["health", "health"]]);
  const calls = box.made.length;
  await box.pass(60_000);
  assert.equal(box.made.length, calls);
});

Deno.test("a salvage that is not complete goes on each minute, and when the queue has drained", async () => {
  using directory = tempDirectory();
  await storeOne(directory);
  using time = virtualTime(0);
  const [attemptsAtMs, salvage] = [[], { isSalvageWaiting: true, salvages: 0 }];
  const withSalvage = (totals) => ({ ...totals, ...salvage });
  const store = await openOnThisThread(directory, { maxMessages: 10 }, (calls) => ({
    ...Object.fromEntries(["commit", "page"].map((name) => [name, (request) => {
      const result = calls[name](request);
      return { ...result, totals: withSalvage(result.totals) };
    }])),
    resumeSalvages: () => (attemptsAtMs.push(performance.now()), withSalvage(calls.resumeSalvages())),
  }));
  store.take();
  await time.run(130_000);
  store.remove(store.take().position, "dropped");
  await time.run(131_000);
  assert.deepEqual([attemptsAtMs, store.isDrained], [[60_000, 120_000, 130_000], true]);
  let readyCalls = 0;
  store.consumer = { ready: () => readyCalls++ };
  Object.assign(salvage, { isSalvageWaiting: false, salvages: 1 });
  await time.run(600_000);
  assert.deepEqual([attemptsAtMs.slice(3), store.isReading, readyCalls], [[180_000], true, 1]);
  await store.close();
});

Deno.test("a later state wins over one that waits with a reading", async () => {
  await using box = await rig({ failing: ["commit"] });
  box.store.append(reading(), "soon", [["key", "1"]]);
  box.store.saveState(["key", "2"]);
  await box.pass(100);
  box.failing = [];
  await box.pass(1000);
  assert.deepEqual([box.store.state("key"), box.store.latestState("key")], ["2", "2"]);
  await Promise.all([box.store.append(message("a"), "now", [["key", "3"]]), box.pass(1)]);
  assert.equal(box.store.latestState("key"), "3");
});

Deno.test("a state that was saved during a failed commit does not overwrite a later one", async () => {
  await using box = await rig();
  box.failing = { includes: () => (box.store.saveState(["key", "2"]), box.failing = [], true) };
  box.store.saveState(["key", "1"]);
  await box.pass(100);
  await Promise.all([box.store.append(message("a"), "now", [["key", "3"]]), box.pass(2000)]);
  assert.deepEqual([box.store.state("key"), box.store.latestState("key")], ["3", "3"]);
});

Deno.test("memory holds 50,000 readings for a failing disk, and some more that are urgent", async () => {
  await using box = await rig({ failing: ["commit"] });
  const outcomes = [];
  const append = (priority) =>
    box.store.append({ ...reading(), priority }, "grouped").catch(({ message }) =>
      outcomes.push(`${priority} ${message}`)
    );
  for (let count = 0; count <= 50_000; count++) append(7);
  for (const priority of [5, 1]) for (let count = 0; count <= 2500; count++) append(priority);
  await box.pass(0);
  assert.deepEqual(
    outcomes.map((text) => text.slice(0, 28)),
    [7, 5, 1].map((at) => `${at} The disk is not keeping up`),
  );
  assert.equal(box.store.status().messages, 55_000);
});

Deno.test("memory holds 32 MiB for a failing disk, and takes more as they are confirmed", async () => {
  await using box = await rig({ failing: ["commit"] });
  const large = reading();
  large.reading.metrics = Metrics.of([metric("text", "string", "x".repeat(200_000))]);
  const fill = async () => {
    for (let count = 0; count < 200; count++) box.store.append(large, "soon").catch(() => {});
    await box.pass(1);
    return box.store.status().messages;
  };
  const held = await fill();
  assert(held > 80 && held < 170, `${held} are held`);
  for (let taken; (taken = box.store.take());) box.store.remove(taken.position, "confirmed");
  assert.equal(await fill(), held);
});

Deno.test("each kind of message and change is written when it is due, and no sooner", async () => {
  const sentFirst = (store, rest) => {
    store.take();
    store.consumer.wouldSendFirst = () => true;
    store.append({ ...reading(), ...rest }, "grouped");
  };
  const remove = (why) => (store) => store.remove(store.take().position, why);
  const cases = [
    [(store) => store.append(message("a"), "now"), 0],
    [(store) => store.append(reading(), "soon"), 0],
    [(store) => store.append(reading(), "grouped"), 20],
    [(store) => store.append(message("a".repeat(20_000)), "grouped"), 0],
    [(store) => sentFirst(store), 20],
    [(store) => sentFirst(store, { isPeriodic: true }), 1000],
    [(store) => sentFirst(store, { isPeriodic: true, followsStates: true }), 20],
    [(store) => store.saveState(["key", "2"], "grouped"), 20],
    [(store) => store.recordFlight(1, null), 0],
    [(store) => store.clearAlarm(), 0],
    [remove("confirmed"), 250],
    [remove("dropped"), 0],
  ];
  for (const [act, dueMs] of cases) {
    await using box = await rig({ before: storeOne, settings: { maxBytes: 2 ** 20 } });
    act(box.store);
    await box.pass(2000);
    assert.deepEqual(box.made.filter(([name]) => name === "commit").map(([, atMs]) => atMs), [dueMs], `${act}`);
  }
});

Deno.test("a store that refuses a message for its size has its unused series swept", async () => {
  await using box = await rig({ before: storeOne, settings: { maxBytes: 2 ** 20 } });
  await assert.rejects(box.store.append(message("a".repeat(240_000)), "now"), { kind: "storeFull" });
  box.store.remove(box.store.take().position, "dropped");
  await box.pass(1);
  box.made.length = 0;
  await assert.rejects(box.store.append(message("a".repeat(240_000)), "now"), { kind: "storeFull" });
  await box.pass(1);
  assert.deepEqual(box.made.map(([, , commit]) => commit.sweepsSeries), [true]);
});

Deno.test("the lease of ids is renewed once, half way, and skips what a salvage has used", async () => {
  const recorded = [];
  const lease = new IdLease(LEASED_IDS / 2, LEASED_IDS, (end) => Promise.resolve(recorded.push(end)));
  assert.deepEqual([lease.take(), recorded], [LEASED_IDS / 2, []]);
  const end = lease.take() + LEASED_IDS;
  lease.take();
  assert.deepEqual([recorded, lease.end], [[end], LEASED_IDS]);
  await new Promise((resolve) => setTimeout(resolve));
  lease.skipTo(end);
  assert.deepEqual([lease.end, lease.take(), recorded], [end, LEASED_IDS / 2 + 3, [end]]);
  lease.skipTo(end + 1);
  assert.deepEqual([lease.take(), recorded], [end + 1, [end, end + 1 + LEASED_IDS]]);
});
