// What a pty cannot show of a serial port, on the kernel's 16550 driver.

import assert from "node:assert/strict";
import { until } from "../support/basics.ts";
import { lineSettingsIn, modemOutputsIn, transmissionIn } from "./uart_trace.ts";

const DEFAULTS = { baud: 9600, dataBits: 8, parity: "none", stopBits: 1 };
const FRAMES = [
  { baud: 50, dataBits: 5, parity: "none", stopBits: 1.5 },
  { baud: 300, dataBits: 5, parity: "odd", stopBits: 1 },
  { baud: 1200, dataBits: 6, parity: "mark", stopBits: 2 },
  { baud: 14400, dataBits: 7, parity: "even", stopBits: 1 },
  { baud: 57600, dataBits: 7, parity: "space", stopBits: 2 },
  { baud: 115200, dataBits: 8, parity: "none", stopBits: 2 },
];
const REFUSALS = [
  // Beyond its clock, and between two steps of its divider.
  [{ baud: 230400 }, /baud 230400/],
  [{ baud: 76800 }, /baud 76800 \(its driver chose 57600\)/],
  [{ dataBits: 5, stopBits: 2 }, /stopBits 2 \(its driver chose 1.5\)/],
  [{ stopBits: 1.5 }, /1.5 stop bits/],
  [{ rs485: true }, /RS-485/],
];
const EVERY_BYTE = Uint8Array.from({ length: 256 }, (_, value) => value).toHex();
const FIFO_BYTES = 16;

const hex = (text: string) => new TextEncoder().encode(text).toHex();

/** Nothing else may be using a UART meanwhile. */
export async function testSerialService(test: Deno.TestContext, { machine, farEnd, call }) {
  const uartSettings = () => lineSettingsIn(machine.uartTrace());
  const counters = async () => (await call("status")).counters;
  const withPort = (name: string, what: string, body: () => Promise<void>) =>
    test.step(what, async () => {
      await call("open", name);
      await body().finally(() => call("close"));
    });

  await test.step("lists the ports that have a UART, and the console", async () => {
    assert.deepEqual((await call("listPorts")).map(({ path, driver, isConsole }) => [path, driver, isConsole]), [
      ["/dev/ttyAMA0", "uart-pl011", true],
      ...[0, 1, 2].map((n) => [`/dev/ttyS${n}`, "serial", false]),
    ]);
  });

  await withPort("cable", "data bits, parity, stop bits and rates reach the UART's registers", async () => {
    for (const frame of FRAMES) {
      await call("configure", frame);
      assert.deepEqual(uartSettings(), frame);
      assert.deepEqual((await call("status")).settings, { ...frame, flowControl: [], rs485: false });
    }
  });

  await withPort("cable", "what the UART cannot do is refused, and leaves it as it was", async () => {
    for (const [changes, message] of REFUSALS) {
      await assert.rejects(call("configure", { parity: "odd", ...changes }), { kind: "unsupported", message });
      assert.deepEqual(uartSettings(), DEFAULTS);
    }
  });

  await test.step("a refused opening leaves the port free, and auto keeps the rate that stty set", async () => {
    await assert.rejects(call("open", "cable", { baud: 230400 }), { kind: "unsupported" });
    await machine.run("su sluice -c 'stty -F /dev/ttyS1 2400'");
    await call("open", "cable", { baud: "auto" });
    const { settings } = await call("status").finally(() => call("close"));
    assert.deepEqual([settings.baud, uartSettings().baud], [2400, 2400]);
  });

  await withPort("cable", "stty sees the flow control", async () => {
    const flags = async () =>
      (await machine.run("stty -a -F /dev/ttyS1")).match(/-?\b(crtscts|ixon|ixoff)\b/g).join(" ");
    await call("configure", { flowControl: "rtsCts" });
    assert.equal(await flags(), "crtscts -ixon -ixoff");
    await call("configure", { flowControl: "xonXoffOut" });
    assert.equal(await flags(), "-crtscts ixon -ixoff");
  });

  await withPort("cable", "a break comes after what was written before it, and ends", async () => {
    const start = machine.uartTrace().length;
    await call("write", "before");
    await call("sendBreak", 50);
    await call("write", "after");
    await until("the far end", () => farEnd.heard.endsWith("beforeafter"));
    assert.equal(transmissionIn(machine.uartTrace().slice(start)), "before[]after");
  });

  await withPort("cable", "a break that arrives is counted, from each opening", async () => {
    farEnd.sendBreak();
    await until("the count", async () => (await counters()).breaks === 1);
    farEnd.say("ok");
    // The kernel hands a break on as a zero byte.
    assert.equal(await call("readHex", 3), hex("\0ok"));
    assert.match(await machine.run("grep ^1: /proc/tty/driver/serial"), / brk:1\b/);
    await call("close");
    await call("open", "cable");
    assert.equal((await counters()).breaks, 0);
  });

  await call("setLoopback", "/dev/ttyS2", true);

  await withPort("spare", "in loopback, CTS follows RTS and DSR follows DTR", async () => {
    for (const [dtr, rts] of [[false, true], [false, false], [true, false], [true, true]]) {
      await call("setSignals", { dtr, rts });
      assert.deepEqual(modemOutputsIn(machine.uartTrace()), { dtr, rts });
      const { dcd: _dcd, ...signals } = await call("getSignals");
      assert.deepEqual(signals, { dtr, rts, dsr: dtr, cts: rts, ri: false });
    }
  });

  await test.step("the modem lines have their configured levels once the port is open", async () => {
    await call("open", "spare", { dtr: false, rts: false });
    const { dsr, cts } = await call("getSignals").finally(() => call("close"));
    assert.deepEqual([dsr, cts], [false, false]);
  });

  await withPort("spare", "every byte comes back unchanged, and is counted", async () => {
    await call("writeHex", EVERY_BYTE);
    await call("drain");
    assert.equal(await call("readHex", 256), EVERY_BYTE);
    const { sentBytes, receivedBytes, overrun } = await counters();
    assert.deepEqual([sentBytes, receivedBytes, overrun], [256, 256, 0]);
  });

  await withPort("spare", "an overrun of the UART's FIFO is counted", async () => {
    // Behind the driver's back: interrupts off, one byte more than fits, interrupts on.
    const poke = (register: number, octal: string) =>
      `printf '\\${octal}' | dd of=/sys/class/tty/ttyS2/device/resource0 bs=1 seek=${register} conv=notrunc status=none`;
    await machine.run(`${poke(1, "000")}; for n in $(seq ${FIFO_BYTES + 1}); do ${poke(0, "170")}; done`);
    await machine.run(poke(1, "005"));
    // The kernel adds a zero byte as soon as it sees the overrun, which is after the first of them.
    assert.equal(await call("readHex", FIFO_BYTES + 1), hex(`x\0${"x".repeat(FIFO_BYTES - 1)}`));
    assert.equal((await counters()).overrun, 1);
    assert.match(await machine.run("grep ^2: /proc/tty/driver/serial"), / oe:1\b/);
  });
}
