// When the store's thread ends and starts again, with stand-ins for its workers, in virtual time.

import assert from "node:assert/strict";
import { StoreThread } from "../../../../core/pipeline/store/store_thread.ts";
import { virtualTime } from "../../../support/virtual_time.ts";
import { message, reading } from "./support.ts";
import { ioError, virtualStore } from "./virtual_store.ts";

const SECOND = 1000;

/** A worker answers each call with `answers[name]`, after `delaysMs[name]`. */
async function startedThread() {
  const [time, RealWorker] = [virtualTime(0), Worker];
  const box = {
    thread: new StoreThread("store.db"),
    workers: [],
    answers: { letGo: true },
    delaysMs: {},
    pass: (ms) => time.run(performance.now() + ms),
    /** Makes a call, and resolves to how many seconds the thread then lasts. */
    async lifeAfterCall() {
      const startMs = performance.now();
      box.thread.call("sources");
      await time.run(startMs + 10_000 * SECOND, () => box.workers.at(-1).isEnded);
      return Math.round((performance.now() - startMs) / SECOND);
    },
    [Symbol.dispose]() {
      globalThis.Worker = RealWorker;
      time[Symbol.dispose]();
    },
  };
  globalThis.Worker = class {
    calls = [];
    isEnded = false;
    constructor() {
      box.workers.push(this);
    }
    postMessage({ callId, name, args }) {
      this.calls.push([name, ...args].join());
      setTimeout(() => this.onmessage({ data: { callId, result: box.answers[name] } }), box.delaysMs[name] ?? 0);
    }
    terminate() {
      this.isEnded = true;
    }
  };
  box.thread.call("open");
  await box.pass(1);
  box.thread.owner = { capacity: "limits", mayEndThread: true };
  return box;
}

Deno.test("the thread ends after a whole idle time, and a later call starts one that opens the file again", async () => {
  using box = await startedThread();
  assert.equal(await box.lifeAfterCall(), 20);
  assert.deepEqual([box.workers[0].calls, box.thread.waitingMs], [["open", "sources", "letGo"], 0]);
  await box.lifeAfterCall();
  assert.deepEqual(box.workers[1].calls, ["reopen,store.db,limits", "sources", "letGo"]);
});

Deno.test("a thread that is soon wanted again stays twice as long, up to an hour, until there is a long pause", async () => {
  using box = await startedThread();
  await box.pass(299 * SECOND);
  const lives = [];
  for (let turn = 0; turn < 10; turn++) lives.push(await box.lifeAfterCall());
  await box.pass(30 * 3600 * SECOND);
  assert.deepEqual([...lives, await box.lifeAfterCall()], [20, 40, 80, 160, 320, 640, 1280, 2560, 3600, 3600, 10]);
});

Deno.test("the thread stays while its owner needs it, a call is open, it will not let go, or a call comes meanwhile", async () => {
  const cases = [
    (box) => box.thread.owner.mayEndThread = false,
    (box) => (box.delaysMs.sources = 60 * SECOND, box.thread.call("sources")),
    (box) => box.answers.letGo = false,
    (box) => (box.delaysMs.letGo = 15 * SECOND, setTimeout(() => box.thread.call("sources"), 15 * SECOND)),
  ];
  for (const arrange of cases) {
    using box = await startedThread();
    arrange(box);
    await box.pass(30 * SECOND);
    assert.equal(box.workers[0].isEnded, false, `${arrange}`);
    box.thread.owner.mayEndThread = box.answers.letGo = true;
    await box.pass(60 * SECOND);
    assert.equal(box.workers[0].isEnded, true, `${arrange}`);
  }
});

Deno.test("a thread that cannot be loaded fails its calls, and the next call starts another", async () => {
  using box = await startedThread();
  await box.pass(20 * SECOND);
  const failing = assert.rejects(box.thread.call("sources"), /no memory/);
  box.workers[1].onerror({ message: "no memory", preventDefault() {} });
  await Promise.all([failing, box.pass(1)]);
  await box.lifeAfterCall();
  assert.equal(box.workers.length, 3);
});

Deno.test("a thread that is closed fails the calls under way and all later ones, and leaves no timer", async () => {
  using box = await startedThread();
  box.delaysMs.sources = SECOND;
  const open = assert.rejects(box.thread.call("sources"), /stopping/);
  box.thread.close(new Error("stopping"));
  await Promise.all([open, assert.rejects(box.thread.call("sources"), /stopping/)]);
  Object.defineProperty(box.thread.owner, "mayEndThread", { get: () => assert.fail("it is still asked") });
  await box.pass(60 * SECOND);
  assert.deepEqual(box.workers.map(({ isEnded }) => isEnded), [true]);
});

Deno.test("a store lets its thread end only while it is empty and well, and has had nothing but polled readings", async () => {
  const sendOne = (isPeriodic) => async ({ store, takeAll }) => {
    await takeAll();
    store.consumer.wouldSendFirst = () => true;
    store.append({ ...reading(), isPeriodic }, "grouped");
    store.remove(store.take().position, "confirmed");
  };
  const storeAndSetAside = async (box, count) => {
    await box.add(message("a"), message("b"));
    for (const { position } of (await box.takeAll()).slice(0, count)) box.store.remove(position, "setAside");
    await box.finish(box.store.flush());
  };
  const cases = [
    [true, sendOne(true)],
    [false, sendOne(false)],
    [false, ({ store }) => store.expectsOnlyPolls = false],
    [false, (box) => box.finish(box.store.configure({ maxMessages: 9, groupCommitMs: 5 }))],
    ...[0, 1, 2].map((count) => [false, (box) => storeAndSetAside(box, count)]),
    [false, (box) => (box.instead.page = ioError, box.takeAll())],
  ];
  for (const [index, [mayEnd, act]] of cases.entries()) {
    await using box = await virtualStore();
    assert.equal(box.store.mayEndThread, false);
    box.store.expectsOnlyPolls = true;
    await act(box);
    assert.equal(box.store.mayEndThread, mayEnd, `case ${index}`);
  }
});
