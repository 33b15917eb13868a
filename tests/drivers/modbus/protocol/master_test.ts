import assert from "node:assert/strict";
import * as fc from "fast-check";
import { RingBuffer } from "../../../../core/pipeline/link/ring_buffer.ts";
import { Master, MAX_QUEUED_WRITES } from "../../../../drivers/modbus/protocol/master.ts";
import { MbapFraming } from "../../../../drivers/modbus/protocol/mbap.ts";
import { readRequest, writeCoilRequest } from "../../../../drivers/modbus/protocol/request.ts";
import { interFrameSilenceMs, rtuFrame, RtuFraming } from "../../../../drivers/modbus/protocol/rtu.ts";
import { Transaction } from "../../../../drivers/modbus/protocol/transaction.ts";

import { bytes, feed, SEEDED } from "../../../support/basics.ts";

const TIMEOUT_MS = 100;
const read = (unitId = 1, address = 0) => readRequest(unitId, "holding", address, 1);
const write = (unitId = 1) => writeCoilRequest(unitId, 0, true);

/** A master on a line with virtual time. */
class Line {
  nowMs = 0;
  ring = new RingBuffer();
  sent = [];
  outcomes = [];
  events = [];

  constructor(framing = new RtuFraming(), timing = { characterMs: 0, silenceMs: 0 }) {
    this.master = new Master(framing, this, timing);
    this.master.handleLinkUp(0);
  }

  write(frame) {
    this.sent.push({ atMs: this.nowMs, frame: frame.slice() });
  }
  markWorking() {}
  reconnect() {
    this.events.push("reconnect");
  }
  fail(reason) {
    this.events.push("fail");
    this.master.handleLinkDown(reason, this.nowMs);
  }

  submit(request, retries = 0) {
    const transaction = new Transaction(request, TIMEOUT_MS);
    transaction.done = (failure) => this.outcomes.push(failure?.kind ?? request.reply.toHex());
    this.master.submit(transaction, retries, this.nowMs);
  }

  receive(chunk) {
    feed(this.ring, chunk);
    this.master.handleBytes(this.nowMs);
  }

  answer(unitId, pdu) {
    this.receive(rtuFrame(unitId, bytes(pdu)));
  }

  runUntil(endMs) {
    while (this.master.deadlineMs <= endMs) this.master.handleTime(this.nowMs = this.master.deadlineMs);
    this.nowMs = endMs;
  }

  /** Each request as "time unit/function". */
  get log() {
    return this.sent.map(({ atMs, frame }) => `${atMs} ${frame[0]}/${frame[1]}`);
  }
}

Deno.test("one request is on the wire at a time, and writes overtake reads", () => {
  const line = new Line();
  for (const request of [read(1), read(2), write(3)]) line.submit(request);
  assert.deepEqual(line.log, ["0 1/3"]);
  line.answer(1, "03 02 0001");
  line.answer(3, "05 0000 ff00");
  line.answer(2, "03 02 0002");
  assert.deepEqual(line.log, ["0 1/3", "0 3/5", "0 2/3"]);
  assert.deepEqual(line.outcomes, ["03020001", "050000ff00", "03020002"]);
  assert.equal(line.master.deadlineMs, Infinity);
});

Deno.test("a flood of writes is bounded, and does not starve reads", () => {
  const line = new Line();
  for (let count = 0; count <= MAX_QUEUED_WRITES + 1; count++) line.submit(write());
  assert.deepEqual(line.outcomes, ["notSent"]);
  line.submit(read(2));
  for (let count = 0; count < 8; count++) line.answer(1, "05 0000 ff00");
  assert.equal(line.log.indexOf("0 2/3"), 8);
});

Deno.test("the silence is 3.5 characters, and 1.75 ms above 19200 baud", () => {
  assert.equal(interFrameSilenceMs(9600, 2), 7);
  assert.equal(interFrameSilenceMs(19200, 1), 3.5);
  assert.equal(interFrameSilenceMs(38400, 0.25), 1.75);
});

Deno.test("a request waits for silence after the last byte, noise included", () => {
  const line = new Line(new RtuFraming(), { characterMs: 1, silenceMs: 3.5 });
  line.submit(read(1));
  line.submit(read(2));
  line.runUntil(20);
  line.answer(1, "03 02 0001");
  line.runUntil(22);
  line.receive(bytes("00"));
  line.runUntil(50);
  assert.deepEqual(line.log, ["0 1/3", "25.5 2/3"]);
});

Deno.test("on a line that is never silent, requests fail instead of waiting for ever", () => {
  const line = new Line(new RtuFraming(), { characterMs: 1, silenceMs: 3.5 });
  line.receive(bytes("55"));
  line.submit(read());
  for (let atMs = 1; atMs < 2 * TIMEOUT_MS; atMs++) {
    line.runUntil(atMs);
    line.receive(bytes("55"));
  }
  assert.deepEqual([line.log, line.outcomes], [[], ["notSent"]]);
});

Deno.test("the time that both frames spend on the wire is added to the timeout", () => {
  const line = new Line(new RtuFraming(), { characterMs: 10, silenceMs: 0 });
  line.submit(read());
  assert.equal(line.master.deadlineMs, TIMEOUT_MS + (8 + 7) * 10);
});

Deno.test("a retry lets other units go first, and the last attempt's failure is reported", () => {
  const line = new Line(new RtuFraming(), { characterMs: 1, silenceMs: 0 });
  line.submit(read(1), 1);
  line.submit(read(2));
  line.runUntil(120);
  line.answer(2, "03 02 0002");
  line.runUntil(1000);
  assert.deepEqual(line.log, ["0 1/3", "115 2/3", "215 1/3"]);
  assert.deepEqual(line.outcomes, ["03020002", "timeout"]);
});

Deno.test("a late RTU reply is not taken for the unit's next request", () => {
  const line = new Line();
  line.submit(read(1, 0));
  line.submit(read(1, 50));
  line.runUntil(150);
  line.answer(1, "03 02 dead");
  line.runUntil(210);
  line.answer(1, "03 02 dead");
  line.runUntil(520);
  line.answer(1, "03 02 0050");
  assert.deepEqual(line.outcomes, ["timeout", "03020050"]);
});

Deno.test("one lost reply does not slow down a unit that has a single block", () => {
  const line = new Line();
  const request = read();
  line.submit(request, 1);
  line.runUntil(200);
  line.answer(1, "03 02 0001");
  line.submit(request);
  assert.deepEqual(line.log, ["0 1/3", "200 1/3", "200 1/3"]);
});

Deno.test("however long a unit stalls once, and however often it is up to three timeouts slow, no block ever gets another's data", async () => {
  const scenario = fc.record({
    stalls: fc.oneof(
      fc.dictionary(fc.nat(20).map(String), fc.integer({ min: 1, max: 12 * TIMEOUT_MS }), { maxKeys: 1 }),
      fc.tuple(
        fc.integer({ min: 1, max: 12 * TIMEOUT_MS }),
        fc.array(fc.integer({ min: 1, max: 3 * TIMEOUT_MS - 1 }), { maxLength: 20, size: "max" }),
      ).map((delaysMs) => delaysMs.flat()),
    ),
    retries: fc.nat(2),
    blocks: fc.array(fc.record({ count: fc.integer({ min: 1, max: 2 }), isRefused: fc.boolean() }), { minLength: 2 }),
  });
  await fc.assert(
    fc.property(scenario, ({ stalls, retries, blocks }) => {
      const line = new Line(new RtuFraming(), { characterMs: 0.125, silenceMs: 0 });
      // Each register holds its block's number. The unit answers in order, taking 3 ms unless it stalls.
      const requests = blocks.map(({ count }, index) => readRequest(1, "holding", index, count));
      const replyOf = (index) =>
        blocks[index].isRefused
          ? "8302"
          : `030${blocks[index].count * 2}${`000${index.toString(16)}`.repeat(blocks[index].count)}`;
      let answered = 0;
      let dueMs;
      for (let turn = 0; turn < 40 + blocks.length; turn++) {
        const index = turn % blocks.length;
        line.submit(requests[index], retries);
        while (line.outcomes.length === turn) {
          if (answered < line.sent.length) dueMs ??= line.nowMs + (stalls[answered] ?? 3);
          line.runUntil(Math.min(dueMs ?? Infinity, line.master.deadlineMs));
          if (line.nowMs !== dueMs) continue;
          dueMs = undefined;
          line.answer(1, replyOf(line.sent[answered++].frame[3]));
        }
        const outcome = line.outcomes[turn];
        if (turn >= 40) assert.equal(outcome, blocks[index].isRefused ? "exception" : replyOf(index));
        else {assert(
            ["timeout", "badReply", "exception", replyOf(index)].includes(outcome),
            `block ${index} got ${outcome}`,
          );}
      }
    }),
    { ...SEEDED, numRuns: 2000 },
  );
});

Deno.test("a late TCP reply is not taken for the retry's", () => {
  const line = new Line(new MbapFraming());
  line.submit(read(), 1);
  line.runUntil(150);
  const [first, second] = line.sent.map(({ frame }) => frame.subarray(0, 2).toHex());
  line.receive(bytes(`${first} 0000 0005 01 03 02 dead ${second} 0000 0005 01 03 02 0001`));
  assert.deepEqual(line.outcomes, ["03020001"]);
});

Deno.test("a write is never repeated, and writes queued behind a timeout are given up unsent", () => {
  const line = new Line();
  line.submit(write(), 3);
  line.submit(write(), 3);
  line.runUntil(1000);
  assert.deepEqual([line.log, line.outcomes.toSorted()], [["0 1/5"], ["notSent", "timeout"]]);
});

Deno.test("a busy device is asked again after a pause, but another exception is final", () => {
  const line = new Line();
  line.submit(read(), 5);
  line.answer(1, "83 06");
  line.runUntil(60);
  line.answer(1, "83 02");
  line.runUntil(1000);
  assert.deepEqual([line.log, line.outcomes], [["0 1/3", "50 1/3"], ["exception"]]);
});

Deno.test("a socket is replaced after three unanswered requests, and not after one", () => {
  const line = new Line(new MbapFraming());
  line.submit(read(), 3);
  line.runUntil(299);
  assert.deepEqual(line.events, []);
  line.runUntil(350);
  assert.deepEqual([line.events, line.sent.length], [["reconnect"], 3]);
  line.master.handleLinkUp(350);
  assert.equal(line.sent.length, 4);
});

Deno.test("bytes that are not Modbus TCP fail the connection", () => {
  const line = new Line(new MbapFraming());
  line.submit(read());
  line.receive(new TextEncoder().encode("Welcome to the device\r\n"));
  assert.deepEqual([line.events, line.outcomes], [["fail"], ["outOfStep"]]);
});

Deno.test("when the link goes down, what was sent is told apart from what was not", () => {
  const line = new Line();
  line.submit(write());
  line.submit(read(), 3);
  line.master.handleLinkDown("unplugged", 5);
  line.submit(read());
  assert.deepEqual([line.outcomes, line.sent.length], [["notSent", "interrupted", "notSent"], 1]);
});

Deno.test("requests wait for a link that is connecting, but not for ever", () => {
  const line = new Line();
  line.master.handleLinkConnecting(0);
  line.submit(read());
  line.runUntil(999);
  assert.deepEqual(line.outcomes, []);
  line.runUntil(1000);
  assert.deepEqual([line.outcomes, line.log], [["notSent"], []]);
});
