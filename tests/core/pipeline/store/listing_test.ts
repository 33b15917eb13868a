// Listing, searching and exporting what a running store holds.

import assert from "node:assert/strict";
import { idAt } from "../../../../core/pipeline/store/message.ts";
import { compileTopicPattern, searchSlice } from "../../../../core/pipeline/store/sqlite/topic_search.ts";
import { tempDirectory } from "../../../support/basics.ts";
import { virtualTime } from "../../../support/virtual_time.ts";
import { ids, message, openOnThisThread, take } from "./support.ts";
import { readingOf, virtualStore } from "./virtual_store.ts";

const SETTINGS = { maxMessages: 1000, groupCommitMs: 60_000 };

Deno.test("each list comes in pages, in the order of sending, until its cursor is null", async () => {
  await using box = await virtualStore();
  const { store } = box;
  await box.add(...Array.from({ length: 12 }, () => message("a")));
  const taken = await box.takeAll();
  taken.slice(0, 9).forEach(({ position }, index) =>
    index < 6 ? store.remove(position, index < 3 ? "dropped" : "setAside") : store.skip(position)
  );
  store.skip(taken[9].position);
  store.takeAgain(taken[9]);
  const pagesOf = async (state) => {
    const pages = [];
    for (let after = 0; after !== null && pages.length < 5;) {
      const { ids, next } = await box.finish(store.search({ state, after, limit: 2 }));
      pages.push(ids);
      after = next;
    }
    return pages;
  };
  assert.deepEqual(await pagesOf("dropped"), [[1, 2], [3]]);
  assert.deepEqual(await pagesOf("set-aside"), [[4, 5], [6]]);
  assert.deepEqual(await pagesOf("unpublished"), [[7, 8], [9]]);
  assert.deepEqual(await pagesOf("in-flight"), [[10, 11], [12]]);
});

Deno.test("a reading is found by the topic that it would get now, whatever has become of it", async () => {
  using directory = tempDirectory();
  await using store = await openOnThisThread(directory, SETTINGS);
  await Promise.all([..."abcdd"].map((device) => store.append(readingOf(device), "now")));
  const [first, second] = await take(store, 3);
  store.remove(first.position, "dropped");
  store.remove(second.position, "setAside");
  store.append(message("", { topic: "x/e" }), "grouped");
  assert.deepEqual(await ids(store, "unpublished", "d/data"), [4, 5]);
  store.topicOf = (device) => `x/${device}`;
  const states = ["dropped", "set-aside", "in-flight", "unpublished"];
  assert.deepEqual(await Promise.all(states.map((state) => ids(store, state, "x/[a-ce]"))), [[1], [2], [3], [6]]);
});

Deno.test("listing what is in flight writes nothing", async () => {
  await using box = await virtualStore(SETTINGS);
  box.store.append(message("a"), "grouped");
  await box.finish(ids(box.store, "in-flight"));
  assert.equal(box.callsOf("commit").length, 0);
});

Deno.test("a search goes on in slices until it has its limit, or has taken two seconds", async () => {
  for (const [sliceMs, limit, count] of [[1, 3, 3], [700, 10, 3]]) {
    await using box = await virtualStore();
    box.instead.search = async (_call, { after }) => {
      await new Promise((resolve) => setTimeout(resolve, sliceMs));
      return { ids: [after + 1], next: after + 1 };
    };
    const found = await box.finish(box.store.search({ state: "dropped", after: 0, limit }));
    assert.deepEqual(found, { ids: [1, 2, 3], next: count });
    assert.deepEqual(box.callsOf("search").map((search) => search.limit), [limit, limit - 1, limit - 2]);
  }
});

Deno.test("a slice of a search ends after 10 ms, but always gets past one row", () => {
  using _time = virtualTime(0);
  const rows = [1, 2, 3, 4, 5].map((id) => ({ cursor: 10 * id, id, topic: "t" }));
  const sliceAt = (stepMs) => {
    let nowMs = 0;
    performance.now = () => nowMs += stepMs;
    return searchSlice(rows, ({ id }) => id !== 2, 100);
  };
  assert.deepEqual([sliceAt(0), sliceAt(4), sliceAt(100)], [
    { ids: [1, 3, 4, 5], next: null },
    { ids: [1, 3], next: 30 },
    { ids: [1], next: 10 },
  ]);
});

Deno.test("a pattern may have 256 characters, and judges each topic by itself", async () => {
  const matches = await compileTopicPattern("a|".padEnd(256, "b"));
  assert.deepEqual([..."aaccac"].map(matches), [true, true, false, false, true, false]);
});

Deno.test("an export has what is set aside first, and leaves out what is removed while it runs", async () => {
  await using box = await virtualStore(SETTINGS);
  const { store } = box;
  await box.add(...Array.from({ length: 300 }, () => message("a")));
  const taken = await box.takeAll();
  store.remove(taken[9].position, "setAside");
  store.append(message("b"), "grouped");
  const pages = store.pages();
  const next = async () => (await box.finish(pages.next())).value?.map(({ position }) => idAt(position));
  const first = await next();
  store.remove(taken[299].position, "confirmed");
  assert.deepEqual([first.length, first.slice(0, 2)], [256, [10, 1]]);
  assert.deepEqual([(await next()).slice(-3), await next()], [[298, 299, 301], undefined]);
});
