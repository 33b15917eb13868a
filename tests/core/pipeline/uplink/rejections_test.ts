// The rejection machine by itself: a test for each of the rules at the top of machine.ts.

import assert from "node:assert/strict";
import { RejectionMachine } from "../../../../core/pipeline/uplink/rejections/machine.ts";
import { Flight, newSendGroup } from "../../../../core/pipeline/uplink/send/flight.ts";

const [NOT_AUTHORIZED, QUOTA_EXCEEDED, PAYLOAD_INVALID] = [0x87, 0x97, 0x99];
const HANG_UP = { reason: "the broker closed the connection", isByBroker: true, stage: "accepted" };
const LINK_CUT = { reason: "connection reset", isByBroker: false, stage: "accepted" };

let sequence = 0;
const message = (topic, position, bytes = 100) => ({ topic, position, payload: "x".repeat(bytes), retain: false });

function flightsOf(messages, parts = 1, traits = {}) {
  const group = newSendGroup(messages, parts > 1);
  for (let part = 0; part < parts; part++) {
    group.flights.add(Object.assign(new Flight(++sequence, sequence, group, undefined, false), traits));
  }
  return [...group.flights];
}
const flightOf = (each) => flightsOf([each])[0];

/** Each method gives the machine one event, and returns its actions in brief. */
function driven() {
  const machine = new RejectionMachine();
  const step = (event, nowMs) =>
    machine.step(event, nowMs).map(({ type, outcome }) => type === "endGroup" ? outcome : type)
      .filter((name) => !["warn", "liftRateLimit", "listSetAside"].includes(name));
  return {
    machine,
    step,
    accept: (flight, nowMs = 0) => step({ type: "accepted", flight }, nowMs),
    fail: (flight, code, nowMs = 0) => step({ type: "failureCode", flight, code, inFlight: 1 }, nowMs),
    lose: (unanswered, loss, nowMs = 0, isStall = false) =>
      step({ type: "connectionLost", loss, unanswered, inFlight: 1, hasAnsweredPing: true, isStall }, nowMs),
    probe: (nowMs) => machine.step({ type: "windowOpen" }, nowMs).find(({ type }) => type === "sendProbe")?.message,
  };
}

Deno.test("a busy broker gets the message again, until it has accepted nothing for 30 s", () => {
  const { fail } = driven();
  const flight = flightOf(message("a", 1));
  for (const nowMs of [0, 10_000, 30_000]) {
    assert.deepEqual(fail(flight, QUOTA_EXCEEDED, nowMs), ["slowDown", "sendAgain"]);
  }
  assert.deepEqual(fail(flight, QUOTA_EXCEEDED, 30_001), ["skipped"]);
});

Deno.test("a message is blamed for hang-ups only when three have come with it alone in flight", () => {
  const { machine, lose } = driven();
  const [first, second] = [flightOf(message("a", 1)), flightOf(message("a", 2))];
  assert.deepEqual([lose([first, second], HANG_UP), machine.isSerial], [[], false]);
  assert.deepEqual([lose([first, second], HANG_UP), machine.isSerial], [[], true]);
  assert.deepEqual(lose([first], HANG_UP), ["reconnectAtOnce"]);
  assert.deepEqual(lose([first], LINK_CUT), []);
  assert.deepEqual(lose([first], HANG_UP), ["reconnectAtOnce"]);
  assert.deepEqual(lose([first], HANG_UP), ["skipped", "reconnectAtOnce"]);
});

Deno.test("a message that the broker has passed over in silence is rejected at once", () => {
  const { accept, lose } = driven();
  const [first, second, third] = [1, 2, 3].map((position) => flightOf(message(`t${position}`, position)));
  accept(second);
  assert.deepEqual(lose([first, third], LINK_CUT, 6000, true), ["slowDown", "skipped", "reconnectAtOnce"]);
});

Deno.test("a message is set aside only if it is rejected again after another was accepted", () => {
  const { machine, accept, fail, probe } = driven();
  const rejected = message("a", 1);
  assert.deepEqual(fail(flightOf(rejected), NOT_AUTHORIZED), ["skipped"]);
  assert.deepEqual([probe(999), probe(1000)], [undefined, rejected]);
  assert.deepEqual(fail(flightOf(rejected), NOT_AUTHORIZED, 1000), ["skipped"]);
  assert.deepEqual([machine.shouldFailOver(4999), machine.shouldFailOver(5000)], [false, true]);

  accept(flightOf(message("b", 2)), 1001);
  assert.deepEqual([probe(1001), machine.verdictOn(rejected)], [rejected, "sendIsolated"]);
  assert.deepEqual(fail(flightOf(rejected), NOT_AUTHORIZED, 1002), ["rewind", "setAside"]);
  assert.deepEqual([machine.verdictOn(message("a", 3)), machine.shouldFailOver(9000)], ["setAside", false]);
});

Deno.test("one rejection of a message blocks no other, and two block those of a similar size", () => {
  const { machine, fail } = driven();
  const verdicts = () => [700, 800].map((bytes) => machine.verdictOn(message("a", 9, bytes)));
  fail(flightOf(message("a", 1, 1000)), PAYLOAD_INVALID);
  assert.deepEqual(verdicts(), ["send", "send"]);
  fail(flightOf(message("a", 2, 2000)), PAYLOAD_INVALID);
  assert.deepEqual(verdicts(), ["send", "skipped"]);
});

Deno.test("a topic that was set aside before a restart is probed, and restored if the probe is accepted", () => {
  const { machine, step, accept } = driven();
  step({ type: "setAsideListed", topics: ["a"] }, 0);
  assert.deepEqual(step({ type: "windowOpen" }, 0), ["fetchProbe"]);
  step({ type: "probeChosen", position: 7 }, 1);
  step({ type: "probeFetched", found: { count: 1, last: 7 } }, 1);
  assert.deepEqual(accept(flightOf(message("a", 7)), 2), ["restoreTopic"]);
  assert.equal(machine.verdictOn(message("a", 8)), "skipped");
  step({ type: "topicRestored", topic: "a" }, 3);
  assert.deepEqual([machine.verdictOn(message("a", 8)), machine.rejectedTopicCount], ["send", 0]);
});

Deno.test("a rejected batch is halved, and a rejected part leaves its reading, unless the broker may hold them", () => {
  const batch = [message("a", 1), message("a", 2)];
  const mayBeHeld = { isRecorded: true, isInDoubt: true };
  assert.deepEqual(driven().fail(flightsOf(batch)[0], PAYLOAD_INVALID), ["halveBatch", "requeued"]);
  assert.deepEqual(driven().fail(flightsOf(batch, 1, mayBeHeld)[0], PAYLOAD_INVALID), ["halveBatch", "skipped"]);
  assert.deepEqual(driven().fail(flightsOf([batch[0]], 2)[0], NOT_AUTHORIZED), ["rejectPart"]);
  assert.deepEqual(driven().fail(flightsOf([batch[0]], 2, mayBeHeld)[0], NOT_AUTHORIZED), ["skipped"]);

  const [last, accepted] = flightsOf([batch[0]], 2);
  last.group.flights.delete(accepted);
  last.group.hasAcceptedPart = true;
  assert.deepEqual(driven().fail(last, NOT_AUTHORIZED), ["rejectPart", "storeParts"]);
});
