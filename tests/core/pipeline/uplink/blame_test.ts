// What the rejection machine puts a failure code or a lost connection down to.

import assert from "node:assert/strict";
import {
  flightOf,
  flightsOf,
  HANG_UP,
  LINK_CUT,
  machineRig,
  message,
  NOT_AUTHORIZED,
  PAYLOAD_INVALID,
  QUOTA_EXCEEDED,
} from "./machine_rig.ts";

const [A1, A2, B3] = [message("a", 1), message("a", 2), message("b", 3)];
const STALL = { isStall: true };
const withCode = (code) => ({ ...HANG_UP, code });

/** How many losses it takes until the message is rejected, or null if nine do not. */
function lossesUntilRejected(box, ...args) {
  for (let losses = 1; losses < 10; losses++) if (/skipped|setAside|rejectPart/.test(box.lose(...args))) return losses;
  return null;
}

Deno.test("a message that is told three times that the broker is busy is rejected only if others were accepted", () => {
  const box = machineRig().at(1000);
  const [first, second] = [flightOf(A1), flightOf(B3)];
  for (let turn = 0; turn < 4; turn++) assert.equal(box.fail(first, QUOTA_EXCEEDED), "slowDown sendAgain");
  assert.deepEqual([5999, 6000].map((nowMs) => box.machine.shouldFailOver(nowMs)), [false, true]);
  box.fail(second, QUOTA_EXCEEDED);
  box.accept(A2);
  assert.deepEqual([box.machine.blockageCause, box.machine.shouldFailOver(99_000)], [undefined, false]);
  assert.deepEqual([1, 2].map(() => box.fail(second, QUOTA_EXCEEDED)), ["slowDown sendAgain", "warn skipped"]);
  assert.equal(box.fail(message("b", 4), QUOTA_EXCEEDED), "skipped");
});

Deno.test("the stronger the signs, the fewer lost connections it takes to blame a message", () => {
  const isolated = () => Object.assign(flightOf(A1).group, { isIsolated: true }).flights.values().next().value;
  const cases = [
    ["hang-ups", () => {}, [[A1]], 5],
    ["hang-ups on an isolated message", () => {}, [[isolated()]], 3],
    ["a code about the topic", () => {}, [[A1], withCode(NOT_AUTHORIZED)], 1],
    ["a code about the message", () => {}, [[A1], withCode(0x95)], 1],
    ["a code about the broker", () => {}, [[A1], withCode(0x8b)], null],
    ["a code about the load", () => {}, [[A1], withCode(QUOTA_EXCEEDED)], null],
    ["stalls", () => {}, [[A1], LINK_CUT, STALL], 2],
    ["no answer to a ping", () => {}, [[A1], HANG_UP, { hasAnsweredPing: false }], null],
    ["two in flight", () => {}, [[A1, A2], withCode(0x95)], null],
    ["none in flight", () => {}, [[]], null],
    ["a cut link", () => {}, [[A1], LINK_CUT], null],
    ["late hang-ups", (box) => box.at(5001), [[A1]], null],
    ["a long message", (box) => box.at(5001), [[message("a", 1, 8193)], LINK_CUT], 5],
    ["a long message that is cut at once", () => {}, [[message("a", 1, 8193)], LINK_CUT], null],
    ["another topic in doubt", (box) => (box.fail(B3), box.at(1000)), [[isolated()]], 1],
    ["another topic rejected", (box) => (box.confirm(B3), box.at(1000)), [[isolated()]], 2],
    ["its own topic rejected", (box) => (box.confirm(A2), box.at(1000)), [[A1]], 2],
  ];
  for (const [name, before, args, expected] of cases) {
    const box = machineRig();
    before(box);
    assert.equal(lossesUntilRejected(box, ...args), expected, name);
  }
});

Deno.test("the cause that is shown is the broker's own if it gave one, and else what the loss looked like", () => {
  const cases = [
    [0, [[A1]], /hangs up whenever it is sent/],
    [0, [[A1], LINK_CUT, STALL], /does not answer it/],
    [5001, [[message("a", 1, 9000)]], /never lasts for as long as it takes/],
    [0, [[A1], withCode(0x95)], /^closed$/],
  ];
  for (const [nowMs, args, cause] of cases) {
    const box = machineRig().at(nowMs);
    lossesUntilRejected(box, ...args);
    assert.match(box.machine.oldestRejectedTopic.cause, cause);
    assert.match(box.machine.blockageCause, cause);
  }
});

Deno.test("strikes are lost when another message is the suspect, or any is accepted", () => {
  for (const between of [(box) => box.lose([A2]), (box) => box.accept(B3)]) {
    const box = machineRig();
    for (const unanswered of [[A1, A2, B3], [A1, A2, B3], [A1], [A1]]) box.lose(unanswered);
    between(box);
    assert.equal(lossesUntilRejected(box, [A1]), 3);
  }
});

Deno.test("messages go one at a time until as many are accepted as were unanswered, and a probe starts none of that", () => {
  const box = machineRig();
  const isSerialAfter = (work) => (work(), box.machine.isSerial);
  const [accept, lose] = [() => box.accept(B3), () => box.lose([A1, A2], LINK_CUT)];
  assert.deepEqual([accept, lose, accept, lose, lose].map(isSerialAfter), [false, false, false, false, true]);
  box.lose([A1], LINK_CUT);
  assert.deepEqual([accept, accept].map(isSerialAfter), [true, false]);
  box.fail(A1);
  assert.deepEqual([box.at(1000).probe(), isSerialAfter(lose)], [1, false]);
});

Deno.test("a loss for the load, and a stall, slow the sender down, unless the topic has been rejected", () => {
  const box = machineRig();
  box.lose([A1], withCode(QUOTA_EXCEEDED));
  assert.deepEqual(box.actions, [{ type: "slowDown", sign: "busy", inFlight: 7 }]);
  box.lose([A1, A2], LINK_CUT, STALL);
  assert.deepEqual(box.actions, [{ type: "slowDown", sign: "stall", inFlight: 2 }]);
  assert.deepEqual([box.machine.blockageCause, box.machine.shouldFailOver(9000)], ["reset", false]);
  box.fail(A1);
  assert.deepEqual([box.lose([A1, A2], LINK_CUT, STALL), box.at(200).lose([A1, A2], withCode(QUOTA_EXCEEDED))], [
    "",
    "",
  ]);
  box.step("reset");
  assert.deepEqual([box.machine.blockageCause, box.machine.rejectedTopicCount], [undefined, 0]);
});

Deno.test("a message counts as passed over only in a stall, and if it was sent before the one that was accepted", () => {
  for (const [sentMs, rest, expected] of [[50, STALL, true], [51, STALL, false], [50, {}, false]]) {
    const box = machineRig();
    const unanswered = [flightOf(A1, { sentMs }), flightOf(A2, { sentMs })];
    box.accept(flightOf(B3, { sentMs: 50 }));
    assert.equal(box.lose(unanswered, LINK_CUT, rest).includes("skipped"), expected);
  }
});

Deno.test("a hang-up right after a failure code belongs to it, and makes the topic's probes rare and isolated", () => {
  for (const [afterMs, loss, isCostly] of [[199, HANG_UP, true], [200, HANG_UP, false], [0, LINK_CUT, false]]) {
    const box = machineRig().at(1000);
    box.confirm(A1);
    assert.equal(box.at(1000 + afterMs).lose([], loss), isCostly ? "reconnectAtOnce" : "");
    assert.equal(box.at(6198).probe(), isCostly ? undefined : "after 0");
    box.at(6199).probe();
    box.fetched(1);
    assert.equal(box.machine.verdictOn(A1), isCostly ? "sendIsolated" : "send");
  }
  const box = machineRig();
  box.fail(A1);
  box.step("topicsChanged");
  assert.equal(box.lose([]), "");
});

Deno.test("a reading is rejected whole once three of its parts have each cost a connection, and none was accepted", () => {
  const cases = [[1, {}, "rejectPart"], [2, {}, "warn skipped"], [2, { hasAcceptedPart: true }, "rejectPart"]];
  for (const [rejected, traits, expected] of cases) {
    const [flight] = flightsOf([A1], 2);
    Object.assign(flight.group, { isIsolated: true, rejectedParts: new Array(rejected), ...traits });
    assert.equal(machineRig().lose([flight]), `${expected} reconnectAtOnce`);
    assert.equal(machineRig().fail(flight), "rejectPart");
  }
  const [last] = flightsOf([A1], 1, { isRecorded: true });
  Object.assign(last.group, { isSplit: true });
  assert.equal(machineRig().fail(last), "warn skipped");
  last.group.waitingParts.push({});
  assert.equal(machineRig().fail(last), "rejectPart");
});

Deno.test("a batch whose topic is refused goes singly at once, and any other is halved", () => {
  const lengthAfter = (code) => {
    const box = machineRig();
    box.fail(flightsOf([A1, A2, B3], 1, { isInDoubt: true })[0], code);
    return [box.actions[0].messages, box.actions[1].outcome];
  };
  assert.deepEqual([NOT_AUTHORIZED, PAYLOAD_INVALID].map(lengthAfter), [[1, "requeued"], [3, "requeued"]]);
});

Deno.test("a topic's first rejection is logged, for at most 20 topics", () => {
  const box = machineRig();
  const topics = ["t0", ...Array.from({ length: 21 }, (_, index) => `t${index}`)];
  const logged = topics.filter((topic, index) => box.fail(message(topic, index + 1)).includes("warn"));
  assert.deepEqual(logged, topics.slice(1, 21));
});
