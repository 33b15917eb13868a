import assert from "node:assert/strict";
import { RingBuffer } from "../../../core/ring_buffer.ts";
import { findSubstitutions } from "../../../drivers/serial/line_settings.ts";
import { servePty } from "../../../drivers/serial/pty_device.ts";
import { openSerial } from "../../../drivers/serial/transport.ts";
import { close, openTerminal } from "../../../ffi/descriptor.ts";
import { getTermios, TermiosFlag } from "../../../ffi/termios.ts";
import { pause, tempDirectory, until } from "../../support/basics.ts";

const SETTINGS = { baud: 14400, dataBits: 7, parity: "even", stopBits: 2 };

function echoingDevice() {
  const ring = new RingBuffer();
  const device = servePty(ring, () => {
    device.write(ring.copyTo(new Uint8Array(ring.length), 0));
    ring.clear();
  });
  return device;
}

function open(path) {
  const landing = new Uint8Array(64);
  const port = { received: [], losses: [] };
  const transport = openSerial({ ...SETTINGS, path }, {
    landing,
    opened() {},
    received: (count) => port.received.push(...landing.subarray(0, count)),
    lost: (reason) => port.losses.push(reason),
  });
  return Object.assign(port, transport, { [Symbol.dispose]: transport.close });
}

Deno.test("all 256 byte values pass unchanged, at a rate that has no B constant", async () => {
  const device = echoingDevice();
  using port = open(device.path);
  const all = Uint8Array.from({ length: 256 }, (_, index) => index);
  port.write(all);
  await until("the echo", () => port.received.length >= 256);
  assert.deepEqual(port.received, [...all]);
  const fd = openTerminal(device.path);
  const { baud, controlFlags } = getTermios(fd);
  close(fd);
  assert.deepEqual([baud, controlFlags & TermiosFlag.CSTOPB], [14400, TermiosFlag.CSTOPB]);
  device.close();
});

Deno.test("unplugging is noticed with nothing being sent", async () => {
  const device = echoingDevice();
  using port = open(device.path);
  device.close();
  assert.match(await until("the loss", () => port.losses[0]), /hung up|failed/);
  assert.throws(() => port.write(Uint8Array.of(1)), { name: "SystemError", errno: 5 });
});

Deno.test("a port that cannot be opened says why and what to do", () => {
  using directory = tempDirectory();
  assert.throws(() => open(directory.file("absent")), /absent does not exist. Plug/);
  assert.throws(() => open(directory.write("plain", "")), /plain is not a serial port/);
  const device = echoingDevice();
  Deno.symlinkSync(device.path, directory.file("alias"));
  {
    using _first = open(device.path);
    assert.throws(() => open(directory.file("alias")), /alias is in use/);
  }
  open(directory.file("alias")).close();
  device.close();
});

Deno.test("opening, unplugging and closing leak no descriptor", async () => {
  const terminals = () =>
    [...Deno.readDirSync("/proc/self/fd")].filter(({ name }) => {
      try {
        return /^\/dev\/pt/.test(Deno.readLinkSync(`/proc/self/fd/${name}`));
      } catch {
        return false;
      }
    }).length;
  await pause(20);
  const before = terminals();
  for (let round = 0; round < 30; round++) {
    const device = echoingDevice();
    using port = open(device.path);
    assert(terminals() > before);
    device.close();
    if (round % 2) await until("the loss", () => port.losses[0]);
  }
  await until("descriptors to close", () => terminals() === before, 2000);
});

Deno.test("settings that a driver replaced are found, but a divider's rounding is not one", () => {
  const { CS7, CS8, PARENB, CSTOPB } = TermiosFlag;
  assert.deepEqual(findSubstitutions(SETTINGS, { baud: 14423, controlFlags: CS7 | PARENB | CSTOPB }), []);
  assert.deepEqual(findSubstitutions(SETTINGS, { baud: 9600, controlFlags: CS8 | CSTOPB }), [
    "baud 14400 (its driver chose 9600)",
    "dataBits 7 (its driver chose 8)",
    "parity even (its driver chose none)",
  ]);
});
