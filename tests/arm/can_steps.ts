// The can driver on the kernel's own SocketCAN: a vcan that can-utils feeds, and a controller that can go bus-off.

import assert from "node:assert/strict";
import { LIMIT_MS } from "./machine.ts";

const DBC = String.raw`BO_ 291 Cells: 64 BMS\n SG_ last_cell : 503|16@0+ (0.001,0) [0|0] "V" X\n`;
// The emulated processor stalls for seconds while it compiles.
const TIMING = { everyMs: 200, timeoutMs: LIMIT_MS };
const DEVICES = {
  engine: { driver: "can", interface: "vcan0", profile: "fms", signals: ["engine_speed", "vin"], ...TIMING },
  pack: { driver: "can", interface: "vcan0", dbc: "pack.dbc", ...TIMING },
  wired: { driver: "can", interface: "can0", profile: "fms", signals: "engine_speed", ...TIMING },
};
const eec1 = (rpm) => `FFFFFF${Uint8Array.of(rpm * 8, rpm * 8 >> 8).toHex()}FFFFFF`;

export async function testCan(test, { machine, farEnd, messages, waitFor, reconfigure }) {
  const header = '--header "Authorization: Bearer $(cat /var/state/admin.token)"';
  const statusOf = async (device) =>
    JSON.parse(await machine.run(`wget -qO- ${header} http://127.0.0.1:8080/api/status`)).devices[device];
  const says = (device, pattern) =>
    waitFor(`${device}: ${pattern}`, async () => pattern.test((await statusOf(device))?.reason), LIMIT_MS);
  /** Sends until the broker has the value, since the socket may not be open yet. */
  const delivers = (device, point, value, send) =>
    waitFor(`${point} ${value}`, async () => {
      await send();
      await machine.run("sleep 0.3");
      return messages(`acme/gw1/${device}/data`).some(({ metrics }) => metrics[point] === value);
    }, LIMIT_MS);
  const sending = (...frames) => () => machine.run(frames.map((frame) => `cansend vcan0 ${frame}`).join(" && "));
  const addVcan = "ip link add vcan0 type vcan && ip link set vcan0 mtu 72 up";

  await test.step("it names a kernel with no SocketCAN, and then reads J1939 and CAN FD from a vcan", async () => {
    await machine.run(`printf '${DBC}' >/var/pack.dbc`);
    await reconfigure({ devices: DEVICES });
    await says("engine", /^interface vcan0: there is no SocketCAN here/);
    await machine.run(`for name in can can-raw can-dev vcan slcan; do insmod /lib/$name.ko; done && ${addVcan}`);
    await delivers("engine", "engine_speed", 650, sending(`0CF00400#${eec1(650)}`));
    await delivers("pack", "last_cell", 3.333, sending(`123##1${"00".repeat(62)}0D05`));
    const packets = ["1CECFF00#200A0002FFECFE00", "1CEBFF00#0157444231323334", "1CEBFF00#0235362AFFFFFFFF"];
    await delivers("engine", "vin", "WDB123456", sending(...packets));
  });

  await test.step("frames that find the socket full are counted, and none is lost uncounted", async () => {
    const before = (await statusOf("engine")).counters;
    await machine.run("kill -STOP $! && cangen vcan0 -g 0 -I 7 -L 8 -n 3000 && kill -CONT $!");
    await says("engine", /^frames have been dropped/);
    const { frames, droppedFrames } = (await statusOf("engine")).counters;
    assert.equal(frames - before.frames + droppedFrames - before.droppedFrames, 3000);
  });

  await test.step("an interface that goes down, or away, is named and opened again", async () => {
    await machine.run("ip link set vcan0 down");
    await says("engine", /^interface vcan0: it is down/);
    await machine.run("ip link delete vcan0");
    await says("engine", /^interface vcan0: there is no such CAN interface/);
    await machine.run(addVcan);
    await delivers("engine", "engine_speed", 700, sending(`0CF00400#${eec1(700)}`));
  });

  await test.step("a controller that goes bus-off is named, and is read again after its restart", async () => {
    const saying = (rpm) => () => farEnd.say(`T0CF004008${eec1(rpm)}\r`);
    // The kernel's slcan driver is a real CAN device, whose state the far end of its line can set.
    await machine.run(
      "exec 3<>/dev/ttyS1 && stty -F /dev/ttyS1 raw -echo && slcan_attach /dev/ttyS1 && ip link set can0 up",
    );
    await delivers("wired", "engine_speed", 800, saying(800));
    farEnd.say("sb256256\r");
    await says("wired", /^interface can0: its controller is bus-off.*restart-ms/);
    await machine.run("ip link set can0 down && ip link set can0 up");
    await delivers("wired", "engine_speed", 900, saying(900));
    assert.equal((await statusOf("wired")).counters.busOffs, 1);
    assert.equal(await machine.run("cat /sys/class/net/can0/statistics/tx_packets"), "0");
  });
}
