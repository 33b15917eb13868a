import assert from "node:assert/strict";
import * as fc from "fast-check";
import { parseDbc } from "../../../drivers/can/dbc/parse.ts";
import { bytesNeeded, rawOf, writeRaw } from "../../../drivers/can/protocol/bits.ts";
import { readCandumpLine } from "../../../drivers/can/protocol/candump.ts";
import { readDm1 } from "../../../drivers/can/protocol/dm1.ts";
import { FMS_MESSAGES } from "../../../drivers/can/protocol/fms.ts";
import { formatId } from "../../../drivers/can/protocol/frame.ts";
import { pgnOf, Reassembler } from "../../../drivers/can/protocol/j1939.ts";
import { MessageWatch } from "../../../drivers/can/protocol/message_watch.ts";
import { SlcanDecoder } from "../../../drivers/can/protocol/slcan.ts";
import { passOn } from "../../../drivers/can/protocol/socketcan.ts";
import { valueOf } from "../../../drivers/can/protocol/values.ts";
import { bytes, SEEDED } from "../../support/basics.ts";
import { broadcast, slcan } from "../../support/can.ts";
import { latin1 } from "../../support/serial.ts";

const textOf = ({ id, length, data }) => `${formatId(id)}#${data.subarray(0, length).toHex().toUpperCase()}`;
const frameOf = (text) => {
  const [id, data] = text.split("#");
  return { id: parseInt(id, 16) | 0x2000_0000, length: data.length / 2, data: bytes(data) };
};

function recorder() {
  const heard = [];
  return { heard, frame: (frame) => heard.push(textOf(frame)), trouble: (kind) => heard.push(kind) };
}

function fromAdapter(...chunks) {
  const sink = recorder();
  const decoder = new SlcanDecoder(sink);
  decoder.opening();
  for (const chunk of chunks) decoder.push(latin1(chunk), chunk.length);
  return sink.heard;
}

Deno.test("a signal's bits are those of the frame as one long number, and are written back alone", async () => {
  const place = fc.record({
    startBit: fc.nat(400),
    lengthBits: fc.integer({ min: 1, max: 64 }),
    isBigEndian: fc.boolean(),
  });
  const cases = fc.tuple(place, fc.constantFrom("signed", "unsigned"), fc.uint8Array({ minLength: 64, maxLength: 64 }));
  await fc.assert(
    fc.property(cases, ([place, encoding, data]) => {
      const [signal, { startBit, lengthBits, isBigEndian }] = [{ ...place, encoding }, place];
      const whole = BigInt(`0x${(isBigEndian ? data : data.toReversed()).toHex()}`);
      const shift = isBigEndian ? 8 * (63 - (startBit >> 3)) + startBit % 8 + 1 - lengthBits : startBit;
      const raw = BigInt[encoding === "signed" ? "asIntN" : "asUintN"](lengthBits, whole >> BigInt(shift));
      assert.equal(BigInt(rawOf(signal, data.subarray(0, bytesNeeded(signal)))), raw);
      const copy = data.slice();
      writeRaw(signal, copy, ~raw);
      assert.notEqual(BigInt(rawOf(signal, copy)), raw);
      writeRaw(signal, copy, raw);
      assert.deepEqual(copy, data);
    }),
    SEEDED,
  );
});

Deno.test("slcan frames are the same however they are cut", async () => {
  const id = fc.oneof(fc.nat(0x7ff), fc.nat(0x1fff_ffff).map((id) => id | 0x2000_0000));
  const frame = fc.tuple(id, fc.uint8Array({ maxLength: 8 })).map(([id, data]) =>
    textOf({ id, length: data.length, data })
  );
  await fc.assert(
    fc.property(fc.array(frame), fc.integer({ min: 1, max: 40 }), (frames, size) => {
      assert.deepEqual(
        fromAdapter(...frames.map(slcan).join("").match(new RegExp(`.{1,${size}}`, "gs")) ?? []),
        frames,
      );
    }),
    SEEDED,
  );
});

Deno.test("an adapter's other lines: times, CAN FD, requests, refusals, errors and damage", () => {
  assert.deepEqual(fromAdapter("t1231aaEA5F\r\n", `d1239${"01".repeat(12)}\r`, "r1238\r"), [
    "123#AA",
    `123#${"01".repeat(12)}`,
  ]);
  assert.deepEqual([fromAdapter("\x07\r\r\x07"), fromAdapter("\r\x07\x07")], [[], ["bitrateRefused", "openRefused"]]);
  assert.deepEqual(fromAdapter("F00\rF08\rF80\rsb256256\rsa000000\re1b\r"), [
    "dropped",
    "busError",
    "busOff",
    "busError",
  ]);
  const damaged = [
    "t1232AA",
    "t1231AAB",
    "t1231AG",
    "t8001AA",
    "T200000001AA",
    `t1239${"01".repeat(12)}`,
    "xt1231AA",
    "t".repeat(999),
  ];
  assert.deepEqual(fromAdapter(...damaged.map((line) => `${line}\r`)), damaged.map(() => "malformed"));
});

Deno.test("candump's lines, as it logs them and as it shows them", () => {
  const read = (line) => {
    const [sink, { flaggedId, data } = {}] = [recorder(), readCandumpLine(line)];
    if (data === undefined) return "refused";
    passOn(flaggedId, { length: data.length, data }, sink);
    return sink.heard.join();
  };
  for (
    const [line, expected] of [
      ["(1700000000.250000) can0 123#0aff", "123#0AFF"],
      ["(1.0) can0 00000123# R", "00000123#"],
      [`(1.0) can0 123##1${"AB".repeat(12)}`, `123#${"AB".repeat(12)}`],
      ["(1.0) can0 123#R", ""],
      ["(1.0) can0 20000040#0000000000000000", "busOff"],
      ["(1.0) can0 20000004#0011000000000000", "dropped,busError"],
      ["can0  18FEF100   [2]  01 02", "18FEF100#0102"],
      ["(2027-01-02 10:00:00.250000)  can0  123   [2]  41 42   'AB'", "123#4142"],
      ["can0  123   [2]  remote request", ""],
      ...["(1.0) can0 123#0af", "(1.0) can0 923#00", `can0 123#${"00".repeat(9)}`, "can0  123   [3]  01 02"].map((
        line,
      ) => [line, "refused"]),
    ]
  ) assert.equal(read(line), expected, line);
  assert.equal(readCandumpLine("(1700000000.250000) can0 123#").timeMs, 1_700_000_000_250);
});

Deno.test("long messages of several units never mix, however their packets are interleaved", async () => {
  const contents = fc.array(fc.uint8Array({ minLength: 9, maxLength: 60 }), { minLength: 2, maxLength: 4 });
  await fc.assert(
    fc.property(contents, fc.array(fc.nat()), (contents, turns) => {
      const [reassembler, joined] = [new Reassembler(), []];
      let queues = contents.map((data, source) => broadcast(65260, source, data.toHex()));
      for (; queues.length > 0; queues = queues.filter(({ length }) => length > 0)) {
        const message = reassembler.take(frameOf(queues[(turns.pop() ?? 0) % queues.length].shift()), 0);
        if (message) joined[message.id & 0xff] = [pgnOf(message.id), message.data.slice(0, message.length)];
      }
      assert.deepEqual(joined, contents.map((data) => [65260, data]));
    }),
    SEEDED,
  );
});

Deno.test("a long message with a packet that is missing, late or of the next message is given up", () => {
  const join = (frames, gapMs = 50) => {
    const reassembler = new Reassembler();
    const joined = frames.map((frame, index) => reassembler.take(frameOf(frame), index * gapMs)).filter(Boolean);
    return [joined.map(textOf), reassembler.incomplete];
  };
  const [head, first, second, third] = broadcast(65260, 0, "AB".repeat(15));
  assert.deepEqual(join([head, first, second, third]), [[`18FEEC00#${"AB".repeat(15)}`], 0]);
  for (
    const result of [
      join([head, first, third]),
      join([head, first, first, second, third]),
      join([head, first, second, third], 800),
    ]
  ) {
    assert.deepEqual(result, [[], 1]);
  }
  const endOfLonger = broadcast(65260, 0, "CD".repeat(30))[3];
  const lost = "123#00";
  assert.deepEqual(join([head, first, second, lost, lost, lost, endOfLonger]), [[], 1]);
  assert.deepEqual([join([head, first, second, endOfLonger])[1], join([head, first, second, lost, lost, third])[1]], [
    0,
    0,
  ]);
  // Between two units, a packet may be sent again, and either may abort.
  const addressed = [head.replace("#20", "#10"), first, first, second, third].map((frame) =>
    frame.replace("FF00#", "F900#")
  );
  assert.equal(join(addressed)[0].length, 1);
  assert.deepEqual(join(addressed.toSpliced(2, 0, "1CEC00F9#FF01FFFFFFECFE00")), [[], 1]);
});

Deno.test("the FMS profile, on frames that are worked out from its layouts", () => {
  const decode = (pgn, data) => {
    const { signals } = FMS_MESSAGES.find(({ id }) => pgnOf(id) === pgn);
    return signals.map((signal) => valueOf(signal, true, frameOf(`0#${data}`))).map((value) => value.reason ?? value);
  };
  const [missing, error, reserved] = ["not available", "its sender reports an error", "its value is a reserved one"];
  assert.deepEqual(decode(61444, "ffff96e02effffff"), [1500, 25]);
  assert.deepEqual(["ff00ff", "fe12fe", "fb00fb", "fafffa"].map((data) => decode(61444, `ffff${data}`)), [
    [missing, missing],
    [error, error],
    [reserved, reserved],
    [8031.875, 125],
  ]);
  assert.deepEqual(decode(65265, "f7802a8fffffffff"), [42.5, true, false, error]);
  assert.deepEqual(decode(61445, "fbffff7cffffffff"), ["park", -1]);
  assert.deepEqual([decode(65217, "c1c62d00"), decode(65276, "ffbb"), decode(65262, "70")], [[15_000.005], [74.8], [
    72,
  ]]);
  assert.deepEqual([decode(65102, "32"), decode(65102, "4e")], [[2, missing, false], [error, false, true]]);
  assert.deepEqual(decode(64933, "54f0ffffffffffff").slice(0, 7), [false, true, true, true, false, false, missing]);
  assert.deepEqual([decode(65260, "5744422a3132"), decode(65260, "2affffff"), decode(65260, "5701422a")], [["WDB"], [
    missing,
  ], ["it is not text"]]);
});

Deno.test("a list of faults gives its lamps, and codes of 19 bits", () => {
  assert.deepEqual(readDm1(frameOf("0#53ff6e00008101f0ff02")), {
    lamps: ["stop", "malfunction"],
    codes: [{ spn: 110, fmi: 0, occurrences: 1 }, { spn: 520_193, fmi: 31, occurrences: 2 }],
  });
  assert.deepEqual(
    ["00ff00000000ffff", "00ffffffffffffff", "00ff"].map((data) => readDm1(frameOf(`0#${data}`))?.codes),
    [[], [], undefined],
  );
});

Deno.test("each page of a multiplexed message is kept, and goes stale, by itself", () => {
  const { messages } = parseDbc(Deno.readTextFileSync(new URL("./pack.dbc", import.meta.url)));
  const cells = messages.find(({ name }) => name === "Cells");
  const watch = new MessageWatch(cells, cells.signals.slice(1, 3).map((signal) => ({ signal })), 5000);
  const outcomes = (read) => {
    const given = [];
    read(({ signal }, outcome, atMs) => given.push([signal.name, outcome.reason ?? outcome, atMs]));
    return given;
  };
  for (const [atMs, data] of [[0, "00e803"], [10, "01d007"], [20, "00b80b"]]) watch.take(frameOf(`101#${data}`), atMs);
  assert.deepEqual(outcomes((take) => watch.readNew(100, take)), [["Cell1", 3, 20], ["Cell2", 2, 10]]);
  watch.take(frameOf("101#00a00f"), 4000);
  assert.deepEqual(outcomes((take) => watch.readNew(6000, take)), [["Cell1", 4, 4000]]);
  const stale = ["Cell2", "stale: a multiplexed page of Cells has stopped", 6000];
  assert.deepEqual([6000, 7000].map((nowMs) => outcomes((take) => watch.readOverdue(nowMs, 0, take))), [[stale], []]);
});
