// How long a polled reading waits for its flush, and when the store's thread ends.

import assert from "node:assert/strict";
import { storeCalls } from "../../../../core/pipeline/store/sqlite/store_calls.ts";
import { StoreFile } from "../../../../core/pipeline/store/sqlite/store_file.ts";
import { Store } from "../../../../core/pipeline/store/store.ts";
import { RemoteCalls } from "../../../../core/base/remote_calls.ts";
import { noLog, tempDirectory } from "../../../support/basics.ts";
import { virtualTime } from "../../../support/virtual_time.ts";
import { message, reading } from "./support.ts";

const polled = () => ({ ...reading(), isPeriodic: true });

/** A store in virtual time whose workers run on this thread. `threads` has `true` for each that is running. */
async function rig(settings = {}) {
  const stack = new AsyncDisposableStack();
  const directory = stack.use(tempDirectory());
  const time = stack.use(virtualTime(0));
  const box = { threads: [], canLoad: true, pass: (ms) => time.run(performance.now() + ms) };
  stack.adopt(Worker, (real) => void (globalThis.Worker = real));
  globalThis.Worker = class {
    index = box.threads.push(true) - 1;
    canLoad = box.canLoad;
    far = new RemoteCalls(
      (data) => queueMicrotask(() => this.onmessage({ data })),
      storeCalls((...args) => new StoreFile(...args)),
    );
    postMessage = (data) =>
      queueMicrotask(() =>
        this.canLoad ? this.far.receive(data) : this.onerror({ message: "I/O error", preventDefault() {} })
      );
    terminate = () => box.threads[this.index] = false;
  };
  const store = await Store.open(directory.file("store.db"), { maxMessages: 1e6, ...settings }, noLog);
  store.expectsOnlyPolls = true;
  store.take();
  stack.defer(() => Promise.all([store.close(), box.pass(1000)]));
  await box.pass(0);
  return Object.assign(box, {
    store,
    async msUntilSafe(...args) {
      const startMs = performance.now();
      const safe = store.append(...args).then(() => performance.now() - startMs);
      await box.pass(2000);
      return await safe;
    },
    async confirmAll() {
      for (let taken; (taken = store.take());) store.remove(taken.position, "confirmed");
      await box.pass(1000);
    },
    [Symbol.asyncDispose]: () => stack.disposeAsync(),
  });
}

for (
  const [what, waitMs, args, settings, isExactlyOnce] of [
    ["a polled reading", 1000, [polled(), "grouped"]],
    ["a polled reading that comes alone", 1000, [polled(), "soon"]],
    ["an event", 20, [reading(), "grouped"]],
    ["a post", 0, [message("a"), "now"]],
    ["a polled reading with a state", 20, [polled(), "grouped", [["key", "1"]]]],
    ["a polled reading at QoS 2", 20, [polled(), "grouped"], {}, true],
    ["a polled reading with sendFirst off", 20, [polled(), "grouped"], { sendFirst: false }],
    ["a polled reading with a groupCommitMs", 70, [polled(), "grouped"], { groupCommitMs: 70 }],
  ]
) {
  Deno.test(`with no broker, ${what} is on disk after ${waitMs} ms`, async () => {
    await using box = await rig(settings);
    box.store.consumer = { ready() {}, isExactlyOnce: () => isExactlyOnce };
    assert.equal(await box.msUntilSafe(...args), waitMs);
  });
}

Deno.test("the thread ends while the store is empty and unused, and one that is soon back stays longer", async () => {
  await using box = await rig();
  await box.pass(20_500);
  assert.deepEqual(box.threads, [false]);
  assert.equal(
    await box.msUntilSafe(polled(), "grouped"),
    600,
    "the rest of the second is left for the thread's start",
  );
  await box.pass(100_000);
  assert.deepEqual([box.threads, box.store.status().messages], [[false, true], 1]);
  await box.confirmAll();
  await box.pass(25_000);
  assert.deepEqual(box.threads, [false, true]);
  await box.pass(20_000);
  assert.deepEqual([box.threads, box.store.status().alarm], [[false, false], null]);
});

for (
  const [what, settings, prepare] of [
    ["a device may have events", {}, ({ store }) => store.expectsOnlyPolls = false],
    ["there has been an event", {}, (box) => box.msUntilSafe(reading(), "grouped").then(box.confirmAll)],
    ["groupCommitMs is given", { groupCommitMs: 20 }, () => {}],
  ]
) {
  Deno.test(`the thread stays if ${what}`, async () => {
    await using box = await rig(settings);
    await prepare(box);
    await box.pass(100_000);
    assert.deepEqual(box.threads, [true]);
  });
}

Deno.test("a thread that cannot be loaded again makes the store fail until it can, and loses nothing", async () => {
  await using box = await rig();
  await box.pass(20_500);
  box.canLoad = false;
  const appended = box.store.append(polled(), "grouped");
  await box.pass(3000);
  assert.match(box.store.status().reason, /^cannot write: I\/O error/);
  box.canLoad = true;
  await box.pass(1000);
  assert.deepEqual([await appended, box.store.status().state, box.threads.filter(Boolean).length], [1, "ok", 1]);
});
