// The can driver against canmatrix, which decodes, and python-can, which speaks slcan and writes candump's logs.

import assert from "node:assert/strict";
import { parseDbc } from "../../drivers/can/dbc/parse.ts";
import { isSelected } from "../../drivers/can/protocol/bits.ts";
import { valueOf } from "../../drivers/can/protocol/values.ts";
import { tempDirectory, until } from "../support/basics.ts";
import { Process, runToEnd } from "../support/process.ts";
import { seededDraws } from "../support/random.ts";
import { installPacked, peerFile } from "./peers.ts";

const python = (name, ...args) => ["/usr/bin/python3", peerFile(name).pathname, ...args];

/** A file with every kind of signal, in places that a seed draws. */
function drawnDbc(messages, kinds) {
  const draw = seededDraws(7);
  const [lines, trailers] = [[], []];
  for (let index = 1; index <= messages; index++) {
    const [id, bytes] = [index % 2 ? index : 0x8000_0000 + index * 65_537, draw.pick([8, 8, 12, 64])];
    const signal = (name, multiplexing, bits, sign, scaling) => {
      const [first, isBig] = [draw.whole(multiplexing ? 16 : 0, 8 * bytes - bits), draw.chance(0.5)];
      lines.push(
        ` SG_ ${name} ${multiplexing} : ${isBig ? first ^ 7 : first}|${bits}@${+!isBig}${sign} (${scaling}) [0|0] "" X`,
      );
    };
    const kind = kinds[index % kinds.length];
    lines.push("", `BO_ ${id} M${index}: ${bytes} X`);
    if (kind !== "plain") lines.push(` SG_ m${index} M : 0|2@1+ (1,0) [0|0] "" X`);
    if (kind === "nested") {
      lines.push(` SG_ n${index} m1M : 10|3@0+ (1,0) [0|0] "" X`),
        trailers.push(`SG_MUL_VAL_ ${id} n${index} m${index} 1-1;`);
    }
    for (let number = 0; number < 8; number++) {
      const [name, isFloat] = [`s${index}_${number}`, kind === "plain" && number === 0];
      const bits = isFloat ? draw.pick([32, 64]) : draw.whole(1, kind === "plain" ? 64 : 48);
      const scaling = isFloat ? "1,0" : draw.pick(["1,0", "0.1,-40", "-2.5E-3,1e2", "0.00390625,0"]);
      signal(name, kind === "plain" ? "" : `m${number % 4}`, bits, isFloat ? "-" : draw.pick("+-"), scaling);
      if (isFloat) trailers.push(`SIG_VALTYPE_ ${id} ${name} : ${bits / 32};`);
      if (kind === "nested") trailers.push(`SG_MUL_VAL_ ${id} ${name} n${index} ${number % 4}-${number % 4}, 6-7;`);
    }
  }
  return ['VERSION ""', "BU_: X", ...lines, "", ...trailers, ""].join("\n");
}

async function canmatrix(path, frames) {
  const { code, stdout, stderr } = await runToEnd(python("canmatrix_decode.py", path, `${frames}`));
  assert.equal(code, 0, stderr);
  return JSON.parse(stdout);
}

function assertSame(value, [raw, scaled], what) {
  if (/nan|inf/.test(raw)) return assert.equal(value.reason, "not a finite number", what);
  if (/^-?\d+$/.test(raw) && raw === scaled) return assert.equal(`${value}`, raw, what);
  // A float32 is given in its shortest digits.
  assert(
    Number(value) === Number(scaled) || Math.fround(Number(value)) === Number(raw),
    `${what}: ${value}, and not ${scaled}`,
  );
}

Deno.test("drawn signals of every kind decode as canmatrix decodes them", async () => {
  using directory = tempDirectory();
  const text = drawnDbc(150, ["plain", "multiplexed", "nested"]);
  const { messages, warnings } = parseDbc(text);
  const compared = new Set();
  for (const { name, data: hex, values } of await canmatrix(directory.write("a.dbc", text), 10)) {
    const frame = { length: hex.length / 2, data: Uint8Array.fromHex(hex) };
    const signals = messages.find((each) => each.name === name).signals.filter(({ selector }) =>
      isSelected(selector, frame)
    );
    assert.deepEqual(signals.map(({ name }) => name).sort(), Object.keys(values).sort(), `${name} ${hex}`);
    for (const signal of signals) {
      assertSame(valueOf(signal, false, frame), values[signal.name], `${signal.name} ${hex}`);
    }
    for (const signal of signals) compared.add(signal);
  }
  assert.deepEqual([warnings, compared.size], [[], text.match(/ SG_ /g).length]);
});

Deno.test("the packed executable reads what python-can sends as slcan, and what it logs", async () => {
  using directory = tempDirectory();
  const frames = await canmatrix(directory.write("a.dbc", drawnDbc(20, ["plain"])), 1);
  const [near, far] = ["near", "far"].map(directory.file);
  await using cable = new Process(["socat", "-d", "-d", `pty,rawer,link=${near}`, `pty,rawer,link=${far}`]);
  await cable.expect("stderr", /starting data transfer/);
  const input = directory.write("frames.json", JSON.stringify(frames));
  await using sender = new Process(python("python_can_send.py", input, far, directory.file("a.log")));
  await sender.expect("stdout", /ready\n/);
  const common = { driver: "can", dbc: "a.dbc", everyMs: 100 };
  await using sluice = await (await installPacked(directory)).start({
    ports: { slcan0: { path: near, baud: 115_200 } },
    devices: {
      adapter: { ...common, port: "slcan0", bitrate: 250_000 },
      recorded: { ...common, recording: "a.log", repeat: true },
    },
  });
  // python-can's slcan has no CAN FD.
  for (
    const [device, sent] of Object.entries({
      adapter: frames.filter(({ data }) => data.length <= 16),
      recorded: frames,
    })
  ) {
    const expected = sent.flatMap(({ values }) => Object.entries(values));
    const points = await until(`every value of ${device}`, async () => {
      const { text } = await sluice.api("GET", `/api/devices/${device}/points`);
      const body = JSON.parse(text, (_key, value, { source }) => /^-?\d{16,}$/.test(source) ? BigInt(source) : value);
      return expected.every(([name]) => body[name].quality === "good") && body;
    });
    assert(expected.length >= 40);
    for (const [name, oracle] of expected) assertSame(points[name].value, oracle, `${device}.${name}`);
  }
});
