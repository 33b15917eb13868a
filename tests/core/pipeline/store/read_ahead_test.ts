import assert from "node:assert/strict";
import * as fc from "fast-check";
import { positionOf } from "../../../../core/pipeline/store/message.ts";
import { ReadAhead } from "../../../../core/pipeline/store/queue/read_ahead.ts";
import { SEEDED } from "../../../support/basics.ts";

const step = fc.oneof(
  { arbitrary: fc.array(fc.tuple(fc.nat(2), fc.nat(30)), { maxLength: 8 }).map((added) => ({ added })), weight: 4 },
  { arbitrary: fc.constantFrom("take", "request", "deliver"), weight: 60 },
  // Rare, so that messages are often still in flight when more urgent ones push them out of the window.
  fc.constantFrom("confirm", "rewind"),
);

Deno.test("whatever the timing of commits and pages, the next message is the first unsent one on disk", async () => {
  await fc.assert(
    fc.property(fc.array(step, { maxLength: 200, size: "max" }), (steps) => {
      const readAhead = new ReadAhead({ maxMessages: 3, maxBytes: 40 });
      const taken = new Set();
      let disk = [];
      let awaited;
      let nextId = 1;
      const actions = {
        take() {
          const message = readAhead.take();
          if (message === undefined) return;
          assert.equal(message, disk.find(({ position }) => !taken.has(position)));
          taken.add(message.position);
        },
        request() {
          const request = readAhead.requestPage();
          if (request) awaited = { request, alreadyTaken: new Set(taken) };
        },
        deliver() {
          if (!awaited) return;
          const rows = disk.filter(({ position }) => position > awaited.request.after);
          readAhead.acceptPage(
            awaited.request,
            { messages: rows.slice(0, 3), isLast: rows.length <= 3 },
            awaited.alreadyTaken,
          );
          awaited = undefined;
        },
        confirm: () => disk = disk.filter(({ position }) => !taken.has(position)),
        rewind() {
          taken.clear();
          readAhead.rewind();
        },
      };
      for (const step of steps) {
        if (typeof step === "string") {
          actions[step]();
          continue;
        }
        const added = step.added.map(([priority, size]) => ({
          position: positionOf(priority, nextId++),
          topic: "t",
          payload: "x".repeat(size),
        }));
        disk = [...disk, ...added].sort((a, b) => a.position - b.position);
        readAhead.offer(added);
      }
      for (let turn = 0; turn < 2 * nextId; turn++) for (const name of ["deliver", "take", "request"]) actions[name]();
      assert.deepEqual(disk.filter(({ position }) => !taken.has(position)), []);
    }),
    { ...SEEDED, numRuns: 1000 },
  );
});

const sized = (position, bytes = 1) => ({ position, topic: "", payload: "x".repeat(bytes) });

Deno.test("the next page is asked for once, when no more than half a page is left by count and by size", () => {
  for (const [count, bytes] of [[4, 1], [2, 30]]) {
    const readAhead = new ReadAhead({ maxMessages: 6, maxBytes: 100 });
    const messages = Array.from({ length: count }, (_, index) => sized(index + 1, bytes));
    readAhead.acceptPage(readAhead.requestPage(), { messages, isLast: false }, new Set());
    assert.equal(readAhead.requestPage(), undefined);
    const first = readAhead.take();
    readAhead.offer([first]);
    assert.equal(readAhead.requestPage(), undefined);
    readAhead.forget(new Set([1]));
    const request = readAhead.requestPage();
    readAhead.abandonPage({ ...request });
    assert.deepEqual([request.after, readAhead.requestPage()], [count, undefined]);
    readAhead.abandonPage(request);
    assert.deepEqual([readAhead.requestPage(), readAhead.take().position], [request, 2]);
  }
});

Deno.test("at most two pages' bytes are held, and what is beyond them is read again", () => {
  const readAhead = new ReadAhead({ maxMessages: 6, maxBytes: 100 });
  readAhead.acceptPage(readAhead.requestPage(), { messages: [], isLast: true }, new Set());
  assert.deepEqual([readAhead.isEmpty, readAhead.requestPage()], [true, undefined]);
  readAhead.offer([1, 2, 3].map((position) => sized(position, 100)));
  assert.deepEqual([1, 2, 3].map(() => readAhead.take()?.position), [1, 2, undefined]);
  assert.deepEqual([readAhead.isEmpty, readAhead.requestPage().after], [false, 2]);
});
