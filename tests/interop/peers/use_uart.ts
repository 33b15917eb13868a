// Runs under fake_uart.c. Usage: use_uart.ts PATH

import assert from "node:assert/strict";
import { openPort } from "../../../transports/serial/mod.ts";
import { close, openTerminal } from "../../../ffi/descriptor.ts";
import { setExclusive } from "../../../ffi/uart.ts";
import { plugIn } from "../../support/serial.ts";

using device = plugIn(Deno.args[0]);
await using port = await openPort(device.path, { baud: 9600, dataBits: 7, parity: "odd", dtr: false });
const settings = async () => (await port.status()).settings;
assert.deepEqual(await port.getSignals(), { cts: true, dsr: false, dcd: false, ri: false, dtr: false, rts: true });
for (
  const [change, message] of [
    [{ parity: "space" }, /parity space \(its driver chose even\)/],
    [{ baud: 100_000 }, /baud 100000 \(its driver chose 115200\)/],
    [{ dataBits: 5, stopBits: 2 }, /stopBits 2 \(its driver chose 1.5\)/],
    [{ rs485: { rtsOnSend: true, receiveWhileSending: true } }, /rs485.rtsOnSend true \(its driver chose false\)/],
    [{ rs485: { delayAfterSendMs: 1, delayBeforeSendMs: 1 } }, /rs485.delayAfterSendMs 1. Its driver refused/],
  ]
) {
  const before = await settings();
  await assert.rejects(port.configure(change), { kind: "unsupported", message });
  assert.deepEqual(await settings(), before);
}
await port.configure({ dataBits: 5, stopBits: 1.5 });
const declared = {
  rtsOnSend: false,
  delayBeforeSendMs: 2,
  delayAfterSendMs: 0,
  receiveWhileSending: false,
  terminate: false,
};
for (const rs485 of [true, { delayBeforeSendMs: 7, receiveWhileSending: true }, { rtsOnSend: true }, false, true]) {
  await port.configure({ rs485 });
  assert.deepEqual((await settings()).rs485, rs485 && { ...declared, ...rs485 });
}
await port.configure({ rs485: false });
await port.setSignals({ dtr: true, rts: false });
assert.deepEqual(await port.getSignals(), { cts: false, dsr: true, dcd: true, ri: false, dtr: true, rts: false });
await port.sendBreak(5);
const { lowLatency, counters: { breaks, framing, parity } } = await port.status();
assert.deepEqual([lowLatency, breaks, framing, parity], ["on", 1, 0, 0]);
await port.close();

// At this rate, what arrives within three seconds may have begun before the opening.
const slow = await openPort(device.path, { baud: 50 });
await device.say("3.5\n123.5\n");
const damaged = [];
const { value } = await slow.lines({ onDamage: ({ damage }) => damaged.push(damage) }).next();
assert.deepEqual([damaged, value], [["joinedLate"], "123.5"]);
await slow.close();

// A program that takes no lock, as gpsd does.
const fd = openTerminal(device.path);
setExclusive(fd, true);
await assert.rejects(openPort(device.path), { kind: "inUse", message: new RegExp(`process ${Deno.pid}`) });
close(fd);
console.log("done");
