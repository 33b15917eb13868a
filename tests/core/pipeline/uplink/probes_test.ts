// When the rejection machine probes a rejected topic, with which message, and what follows from the answer.

import assert from "node:assert/strict";
import { flightOf, flightsOf, HANG_UP, LINK_CUT, machineRig, message, NOT_AUTHORIZED } from "./machine_rig.ts";

const [A1, A2, A3, A4] = [1, 2, 3, 4].map((position) => message("a", position));
const [B5, C6] = [message("b", 5), message("c", 6)];
const hangUpOn = (box) => (each) => box.lose([flightOf(each, { sentMs: box.nowMs })], { ...HANG_UP, code: 0x87 });
const verdictsOn = (box, ...messages) => messages.map((each) => box.machine.verdictOn(each)).join(" ");

/** The times, in seconds, of the probes until `untilS`. `answer` is called after each. */
function probeTimes(box, untilS, answer) {
  const times = [];
  for (let nowMs = box.nowMs; nowMs <= untilS * 1000; nowMs += 250) {
    if (box.at(nowMs).probe() !== undefined) answer(times.push(nowMs / 1000));
  }
  return times;
}

Deno.test("a topic is probed after half the age of its rejection, from 1 s to 30 s", () => {
  const box = machineRig().at(10_000);
  box.fail(A1, NOT_AUTHORIZED);
  assert.deepEqual(
    probeTimes(box, 160, () => box.fail(A1, NOT_AUTHORIZED)),
    [11, 12, 13, 14.5, 16.75, 20.25, 25.5, 33.25, 45, 62.5, 88.75, 118.75, 148.75],
  );
});

Deno.test("a topic whose probes cost the connection is probed after the age of its rejection, from 5 s to 5 minutes", () => {
  const box = machineRig();
  box.step("setAsideListed", { topics: ["a"] });
  const answer = () => (box.fetched(1), box.fail(A1, NOT_AUTHORIZED), box.lose([]));
  assert.deepEqual(probeTimes(box, 930, answer), [0, 5, 10, 20, 40, 80, 160, 320, 620, 920]);
});

Deno.test("a probe that has had no answer is not repeated until the next is due", () => {
  const box = machineRig();
  box.fail(A1);
  assert.deepEqual([1000, 1000, 1999, 2000].map((nowMs) => box.at(nowMs).probe()), [1, undefined, undefined, 1]);
});

Deno.test("the oldest rejected message is the probe, and every third time the newest that was skipped follows it", () => {
  const box = machineRig();
  for (const each of [A2, A1, A2]) box.fail(each);
  for (const each of [A3, A4, A2, B5]) box.step("skipped", { message: each });
  const rounds = Array.from({ length: 6 }, (_, round) => {
    const probes = [];
    box.at(100_000 * (round + 1));
    for (let position; probes.length < 3 && (position = box.probe()); probes.push(position)) {
      box.fail(message("a", position));
    }
    return probes.join("+");
  });
  assert.deepEqual(rounds, ["1", "1", "1+4", "1", "1", "1+1"]);
});

Deno.test("if the oldest probe is accepted, the topics that are still in doubt are forgiven, and no other", () => {
  const box = machineRig();
  box.confirm(C6);
  for (const each of [A1, B5]) box.fail(each);
  box.at(1000).step("windowOpen");
  assert.deepEqual([box.accept(A1), verdictsOn(box, A1, B5, C6)], ["rewind", "send send setAside"]);
  assert.deepEqual([box.machine.rejectedTopicCount, box.at(99_000).probe()], [1, undefined]);
});

Deno.test("an accepted message of a blocked size ends the block, but not the rejection of the oldest", () => {
  const box = machineRig();
  for (const each of [A1, A2]) box.fail(each);
  box.step("skipped", { message: A4 });
  assert.deepEqual([box.accept(message("a", 9, 74)), box.machine.blocks(A3)], ["", true]);
  assert.deepEqual([box.machine.wouldSetAside(A3), box.accept(message("a", 9, 75))], [false, "rewind"]);
  assert.deepEqual([verdictsOn(box, A1, A2, A3), box.machine.blocks(A3)], ["skipped skipped send", false]);
  box.fail(A3);
  assert.deepEqual([verdictsOn(box, A4), box.accept(A4)], ["send", ""]);
});

Deno.test("a block by size only ever widens, and the same message's rejection does not count twice", () => {
  const box = machineRig();
  for (let turn = 0; turn < 2; turn++) box.fail(A1);
  assert.equal(verdictsOn(box, A2), "send");
  box.fail(A2, NOT_AUTHORIZED);
  box.fail(A3);
  assert.equal(verdictsOn(box, message("a", 9, 1)), "skipped");
});

Deno.test("a probe at QoS 0 counts as accepted once it is delivered, and a reading's later parts count for nothing", () => {
  const box = machineRig();
  box.fail(A1);
  const [part] = flightsOf([B5], 2);
  part.group.hasAcceptedPart = true;
  box.accept(part);
  box.step("delivered", { group: flightOf(B5).group });
  assert.deepEqual([box.probe(), box.at(1000).probe()], [undefined, 1]);
  box.step("delivered", { group: flightOf(A1).group });
  assert.equal(box.machine.rejectedTopicCount, 0);
});

Deno.test("once another message is accepted, the probe is due at once, whatever else the topic has had rejected", () => {
  const box = machineRig();
  box.fail(A1);
  box.accept(B5);
  assert.deepEqual([box.fail(A2), box.probe(), box.fail(A1)], ["skipped", 1, "rewind liftRateLimit setAside"]);
  assert.deepEqual([box.machine.wouldSetAside(A3), box.probe(), box.at(1000).probe()], [true, undefined, "after 0"]);
  assert.equal(machineRig().confirm(A1), "liftRateLimit setAside");
});

Deno.test("the topics in doubt are probed right after the oldest, and only two of them if that costs connections", () => {
  const cases = [[(box) => box.fail, ["12345", "12345"]], [hangUpOn, ["123", "145", "123"]]];
  for (const [rejecting, expected] of cases) {
    const box = machineRig();
    const reject = (position) => rejecting(box)(message(`t${position}`, position));
    [1, 2, 3, 4, 5].forEach(reject);
    const rounds = expected.map((_, round) => {
      let probes = "";
      box.at(100_000 * (round + 1));
      for (let position; probes.length < 9 && (position = box.probe()); probes += position);
      return probes;
    });
    assert.deepEqual(rounds, expected);
  }
});

Deno.test("a topic that is set aside is probed with its oldest, and then with ever newer messages", () => {
  const box = machineRig();
  box.confirm(A1);
  const turn = (nowMs, position) => {
    const asked = [box.at(nowMs).probe(), box.probe()];
    box.fetched(position);
    if (position > 0) box.fail(message("a", position));
    return asked.join("");
  };
  const turns = [[1000, 1], [1000, 2], [9000, 1], [9000, 0], [60_000, 1], [60_000, 2]];
  assert.deepEqual(turns.map((each) => turn(...each)), [0, 1, 0, 2, 0, 1].map((position) => `after ${position}`));
  assert.equal(box.probe(), undefined);
});

Deno.test("one topic is fetched at a time, and is forgotten if none of its messages is left", () => {
  const box = machineRig();
  box.step("setAsideListed", { topics: ["a", "b", "a"] });
  assert.deepEqual([box.probe(), box.probe(), box.step("probeFetched")], ["after 0", undefined, ""]);
  assert.deepEqual([box.probe(), box.actions[0].topic, box.fetched(0)], ["after 0", "b", "rewind"]);
  assert.deepEqual([box.machine.rejectedTopicCount, box.machine.oldestRejectedTopic.topic], [1, "a"]);
});

Deno.test("a topic is restored by a newer probe, and its oldest is then probed again at once", () => {
  const box = machineRig();
  box.confirm(A1);
  box.at(1000).probe();
  box.fetched(1);
  box.fail(A1);
  box.probe();
  box.fetched(2);
  assert.deepEqual([box.accept(A2), verdictsOn(box, A2), box.probe()], ["restoreTopic", "skipped", undefined]);
  assert.deepEqual([box.step("topicRestored", { topic: "a" }), verdictsOn(box, A1, A2)], ["rewind", "setAside send"]);
  assert.equal(box.probe(), "after 0");
  box.fetched(1);
  assert.deepEqual([box.accept(A1), box.fail(A3)], ["restoreTopic", "skipped"]);
  box.step("topicRestored", { topic: "a" });
  assert.equal(verdictsOn(box, A1, A3), "send setAside");
});

Deno.test("a probe that could meet silence shares the window, and one that could meet a hang-up does not", () => {
  const stallOn = (box) => (each) => [1, 2].map(() => box.lose([each], LINK_CUT, { isStall: true }));
  for (const [rejecting, verdict] of [[stallOn, "send"], [hangUpOn, "sendIsolated"]]) {
    const box = machineRig();
    box.step("setAsideListed", { topics: ["a"] });
    rejecting(box)(A1);
    assert.deepEqual([box.at(4999).probe(), box.at(5000).probe()], [undefined, "after 0"]);
    box.fetched(1);
    assert.equal(verdictsOn(box, A1), verdict);
  }
});

Deno.test("a message that cannot be sent is set aside at once, blocks no other, and is tried on a new connection", () => {
  const box = machineRig();
  const unsendable = (each) => box.step("unsendable", { group: flightOf(each).group, flights: [], cause: "too long" });
  box.confirm(B5);
  assert.deepEqual([A1, A2].map(unsendable), ["liftRateLimit warn setAside", "liftRateLimit setAside"]);
  assert.deepEqual([verdictsOn(box, A1, A3), box.probe()], ["setAside send", undefined]);
  box.step("connected");
  assert.deepEqual([box.probe(), box.actions[0].topic], ["after 0", "a"]);
  box.step("probeFetched");
  assert.equal(box.probe(), undefined);
});

Deno.test("what is set aside is listed again only when some may be unknown, and rarely while any topic is rejected", () => {
  const box = machineRig();
  const listsAt = (nowMs) => box.at(nowMs).step("windowOpen").includes("listSetAside");
  assert.equal(listsAt(500_000), false);
  assert.deepEqual([box.step("topicsChanged"), listsAt(500_000), listsAt(501_000)], ["", true, false]);
  box.step("topicsChanged");
  assert(listsAt(501_000));
  box.step("storeFailed");
  assert.deepEqual([501_999, 502_000].map(listsAt), [false, true]);
  box.step("setAsideListed", { topics: ["a", "b"] });
  assert.equal(listsAt(700_000), false);
  box.fetched(0);
  assert(listsAt(700_000));
  box.step("setAsideListed", { topics: Array.from({ length: 2000 }, (_, index) => `t${index}`) });
  assert.deepEqual([819_999, 820_000].map(listsAt), [false, true]);
});

Deno.test("at most 4,000 topics are recorded, and one that is set aside makes room and is listed again", () => {
  const box = machineRig();
  box.fail(A1);
  box.step("setAsideListed", { topics: Array.from({ length: 3999 }, (_, index) => `t${index}`) });
  assert(!box.at(200_000).step("windowOpen").includes("listSetAside"));
  box.fail(B5);
  assert.deepEqual([box.machine.rejectedTopicCount, verdictsOn(box, A1, B5)], [4000, "sendIsolated skipped"]);
  assert(box.step("windowOpen").includes("listSetAside"));
});

Deno.test("the machine is full with 2,000 topics in doubt, or with 16 MiB of their probes", () => {
  for (const [count, bytes] of [[2000, 10], [8, 2 ** 20]]) {
    const box = machineRig();
    for (let index = 1; index <= count; index++) {
      if (index === count) assert(!box.machine.isFull);
      box.fail(message(`t${index}`, index, bytes));
      box.step("skipped", { message: message(`t${index}`, count + index, bytes) });
    }
    assert(box.machine.isFull);
    box.accept(message("other", 9999));
    box.fail(message("t1", box.probe(), bytes));
    assert(!box.machine.isFull);
  }
});

Deno.test("a newer probe that has had no answer is not followed by another at once", () => {
  const box = machineRig();
  for (const each of [A1, A2]) box.fail(each);
  box.step("skipped", { message: A4 });
  for (const nowMs of [10_000, 20_000, 40_000]) box.fail(message("a", box.at(nowMs).probe()));
  assert.deepEqual([box.probe(), box.probe()], [4, undefined]);
});
