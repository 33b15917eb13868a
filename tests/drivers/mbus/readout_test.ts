// Readouts and searches on a line in virtual time.

import assert from "node:assert/strict";
import * as fc from "fast-check";
import { hostAddress } from "../../../core/pipeline/link/address.ts";
import { Link } from "../../../core/pipeline/link/link.ts";
import { MbusLine } from "../../../drivers/mbus/line.ts";
import { RemoteMeter } from "../../../drivers/mbus/meter.ts";
import { secondaryAddress } from "../../../drivers/mbus/protocol/addresses.ts";
import { Exchange } from "../../../drivers/mbus/protocol/exchange.ts";
import { frameAt, longFrame, shortFrame } from "../../../drivers/mbus/protocol/frames.ts";
import { readingsOf } from "../../../drivers/mbus/protocol/readings.ts";
import { answerOfBus } from "../../../drivers/mbus/protocol/simulated_bus.ts";
import { probeAddress, requireQuietLine, searchNumbers } from "../../../drivers/mbus/search.ts";
import { bytes, noLog, SEEDED } from "../../support/basics.ts";
import { meterOf, telegramOf } from "../../support/mbus.ts";
import { virtualTime } from "../../support/virtual_time.ts";

const THREE = ["01 06 01 1f", "01 2b 02 1f", "01 5b 03"];
const ALL_THREE = { energy: 1, power: 2, flow_temperature: 3 };

/** `alter(answer, request, count)` gives what arrives in the place of an answer, as pairs of a delay and bytes. */
function virtualBus(meters, alter = (answer, _request, _count) => [[10, answer]]) {
  const time = virtualTime(1);
  const requests = [];
  const link = new Link(hostAddress({ hostname: "converter", port: 1 }), (events) => {
    setTimeout(events.opened);
    return {
      close() {},
      write(request) {
        requests.push(request.toHex());
        for (const [delayMs, chunk] of alter(answerOfBus(meters, frameAt(request).frame), request, requests.length)) {
          if (chunk.length > 0) setTimeout(() => (events.landing.set(chunk), events.received(chunk.length)), delayMs);
        }
      },
    };
  }, noLog);
  const line = MbusLine.on(link);
  const finish = async (work) => {
    let isDone = false;
    work.then(() => isDone = true, () => isDone = true);
    assert(await time.run(performance.now() + 3_600_000, () => isDone));
    return await work;
  };
  return {
    line,
    requests,
    finish,
    /** Returns what reads that meter, and resolves to its values and the reason why there are no more. */
    reader(address, settings = {}) {
      const meter = new RemoteMeter(line, { address, ...settings }, new AbortController().signal);
      return async () => {
        const { telegrams, failure } = await finish(meter.read(1));
        const values = Object.fromEntries(readingsOf(telegrams).map(({ name, value }) => [name, value]));
        return failure === undefined ? values : { ...values, failure: failure.kind };
      };
    },
    [Symbol.dispose]: time[Symbol.dispose],
  };
}

Deno.test("a readout resets the meter, and changes the frame count bit for as long as more follows", async () => {
  using bus = virtualBus([meterOf(5, () => THREE)]);
  const read = bus.reader(5, { resetSubcode: 16 });
  assert.deepEqual([await read(), await read()], [ALL_THREE, ALL_THREE]);
  assert.deepEqual(bus.requests.slice(5), [
    "1040054516",
    "6804046853055010b816",
    "107b058016",
    "105b056016",
    "107b058016",
  ]);
});

Deno.test("a meter is selected by its number among others at its address, and begins with its first telegram", async () => {
  const meters = [meterOf(0, () => THREE), meterOf(0, () => ["01 06 09"], { number: "12345679" })];
  using bus = virtualBus(meters);
  meters[0].answer(frameAt(shortFrame(0x5b, 0)).frame);
  assert.deepEqual(await bus.reader(secondaryAddress("12345678"))(), ALL_THREE);
  assert.equal(bus.requests[0], "680b0b6853fd5278563412ffffffffb216");
  assert.deepEqual(await bus.reader(secondaryAddress("12345679"))(), { energy: 9 });
  assert.deepEqual(await bus.reader(secondaryAddress("12345670"))(), { failure: "silence" });
  assert.deepEqual(await bus.reader(0)(), { failure: "garbled" });
});

const FAULTS = {
  "an echo": (answer, request) => [[1, request.subarray(0, 3)], [5, Uint8Array.of(...request.subarray(3), ...answer)]],
  "noise before each answer": (answer) => [[1, bytes("00 10 ff")], [300, answer]],
  "a slow meter at 300 baud": (answer) => Array.from(answer, (byte, at) => [1100 + 37 * at, [byte]]),
  "a lost telegram": (answer, _, count) => count === 3 ? [] : [[10, answer]],
  "a wrong checksum": (answer, _, count) => [[10, count === 3 ? answer.with(-3, 0x55) : answer]],
  "an answer that comes after its repeat was asked for": (
    answer,
    _,
    count,
  ) => [[{ 2: 2500, 3: 600 }[count] ?? 500, answer]],
  "another meter's late telegram": (answer) => [[5, longFrame(8, 6, telegramOf("01 06 63"))], [20, answer]],
  "a meter that acknowledges no reset": (answer) => answer.length === 1 ? [] : [[10, answer]],
};
for (const [fault, alter] of Object.entries(FAULTS)) {
  Deno.test(`every telegram is read once, in spite of ${fault}`, async () => {
    using bus = virtualBus([meterOf(5, () => THREE)], alter);
    const read = bus.reader(5);
    assert.deepEqual([await read(), await read()], [ALL_THREE, ALL_THREE]);
  });
}

Deno.test("the telegrams before one that stays away are kept, and one that comes round again ends the readout", async () => {
  using bus = virtualBus(
    [meterOf(5, () => THREE), meterOf(6, () => THREE.slice(0, 2))],
    (answer, _, count) => count === 3 || count === 4 ? [] : [[10, answer]],
  );
  assert.deepEqual(await bus.reader(5)(), { energy: 1, failure: "silence" });
  const read = bus.reader(6);
  assert.deepEqual(await read(), { energy: 1, power: 2 });
  bus.requests.length = 4;
  assert.deepEqual(await read(), { energy: 1, power: 2 });
  assert.equal(bus.requests.length, 8);
});

Deno.test("telegrams that have one layout are all read, even with the same values", async () => {
  using bus = virtualBus([meterOf(5, () => ["01 06 01 1f", "01 06 01 1f", "01 06 03 1f", "01 06 04"])]);
  const [read, all] = [bus.reader(5), { energy: 1, energy_2: 1, energy_3: 3, energy_4: 4 }];
  assert.deepEqual([await read(), await read()], [all, all]);
});

Deno.test("a collision whose checksum fits neither invents a meter nor hides one", async () => {
  const request = frameAt(shortFrame(0x5b, 7)).frame;
  for (const [numbers, heard] of [[["70000001", "70000002"], "70000000"], [["12345678", "12345679"], "12345678"]]) {
    const pairs = Array.from({ length: 256 }, (_, byte) => {
      return numbers.map((number) => meterOf(7, () => [`01 06 ${Uint8Array.of(byte).toHex()}`], { number }));
    });
    using bus = virtualBus(pairs.find((pair) => frameAt(answerOfBus(pair, request)) !== "noise"));
    const { identity, fault } = await bus.finish(probeAddress(bus.line, 7));
    if (numbers.includes(heard)) assert.equal(identity.slice(0, 8), heard);
    else assert.match(fault.reason, /number 70000000, to which no meter answers/);
    const found = await bus.finish(Array.fromAsync(searchNumbers(bus.line, undefined, () => {})));
    assert.deepEqual(found.map(({ identity }) => identity.slice(0, 8)), numbers);
  }
});

Deno.test("a new number at an address is believed when it comes twice, and not when two take turns", async () => {
  let numbers = ["11111111"];
  const meter = {
    answer: ({ control }) =>
      control === 0x40 ? bytes("e5") : longFrame(8, 5, telegramOf("01 06 01", { number: numbers.reverse()[0] })),
  };
  using bus = virtualBus([meter]);
  const read = bus.reader(5);
  await read();
  numbers = ["22222222"];
  assert.deepEqual(await read(), { energy: 1 });
  numbers = ["22222222", "33333333"];
  assert.deepEqual(await read(), { failure: "garbled" });
});

Deno.test("a search by number tells apart the meters that share an address, and noise is no collision", async () => {
  const numbers = ["00000001", "12345670", "12345689", "90000000"];
  using bus = virtualBus(
    numbers.map((number) => meterOf(0, () => ["01 06 01"], { number })),
    (answer, _, count) => [[10, count === 1 ? bytes("fe") : answer]],
  );
  assert.equal(await bus.finish(probeAddress(bus.line, 7)), undefined);
  assert.match((await bus.finish(probeAddress(bus.line, 0))).fault.reason, /more than one meter may have this address/);
  await bus.finish(requireQuietLine(bus.line));
  const found = await bus.finish(Array.fromAsync(searchNumbers(bus.line, undefined, () => {})));
  assert.deepEqual(found.map(({ identity }) => identity.slice(0, 8)), numbers);
});

Deno.test("a line that is never quiet is not searched", async () => {
  using bus = virtualBus([], () => [[10, bytes("fe 00")]]);
  await assert.rejects(bus.finish(requireQuietLine(bus.line)), /noisy even when no meter is called/);
});

Deno.test("a telegram is found however it is cut up, and never with one byte changed", async () => {
  const frameOf = (data) => longFrame(8, 5, [0x72, ...data]);
  const outcomeOf = (received, pieceBytes) => {
    const exchange = new Exchange((frame) => frame !== "acknowledgement", { answerMs: 100, gapMs: 100 }, 0);
    for (let at = 0; at < received.length; at += pieceBytes) {
      const outcome = exchange.receive(received.subarray(at, at + pieceBytes), 0);
      if (outcome !== undefined) return outcome;
    }
    return exchange.outcomeAtDeadline;
  };
  const flips = fc.integer({ min: 1, max: 255 });
  await fc.assert(
    fc.property(
      fc.uint8Array({ maxLength: 252, size: "max" }),
      flips,
      fc.nat(),
      flips,
      (data, pieceBytes, place, flip) => {
        const frame = frameOf(data);
        assert.deepEqual(outcomeOf(frame, pieceBytes).frame.data.subarray(1), data);
        const at = place % frame.length;
        assert.equal(outcomeOf(frame.with(at, frame[at] ^ flip), pieceBytes).kind, "garbled");
      },
    ),
    SEEDED,
  );
});
