import assert from "node:assert/strict";
import { SocketCanAbi } from "../../drivers/can/protocol/socketcan.ts";
import { CanSocketAbi } from "../../ffi/can.ts";
import { DescriptorFlag } from "../../ffi/descriptor.ts";
import { Errno } from "../../ffi/libc.ts";
import { ProcessAbi } from "../../ffi/process.ts";
import { TermiosAbi, TermiosFlag } from "../../ffi/termios.ts";
import { UartAbi, UartFlag, UartRequest } from "../../ffi/uart.ts";
import { tempDirectory, until } from "../support/basics.ts";
import { Process, runToEnd } from "../support/process.ts";
import { installPacked, peerFile, startLibmodbusServer } from "./peers.ts";
import { buildC } from "./peers/build_c.ts";

const NOBODY = 65534;

Deno.test("the constants in ffi/ are those of the kernel's headers", async () => {
  const { stdout } = await runToEnd([await buildC(peerFile("kernel_constants.c"), [])]);
  assert.deepEqual({
    ...Errno,
    ...DescriptorFlag,
    ...TermiosFlag,
    ...TermiosAbi,
    ...UartRequest,
    ...UartFlag,
    ...UartAbi,
    ...ProcessAbi,
  }, JSON.parse(stdout));
});

Deno.test("the constants of SocketCAN are those of the kernel's headers", async () => {
  const { stdout } = await runToEnd([await buildC(peerFile("can_constants.c"), [])]);
  assert.deepEqual({ ...CanSocketAbi, ...SocketCanAbi }, JSON.parse(stdout));
});

Deno.test("an ordinary user's gateway survives replugging a socat port, and leaks no descriptor", async () => {
  using directory = tempDirectory();
  await using meter = await startLibmodbusServer();
  const packed = await installPacked(directory);
  await Deno.chmod(directory.path, 0o777);
  const wrapper = Deno.uid() === 0 ? ["setpriv", `--reuid=${NOBODY}`, `--regid=${NOBODY}`, "--clear-groups"] : [];
  const path = directory.file("port");
  await using sluice = await packed.start({
    ports: { bus: { path, baud: 9600 } },
    devices: { meter: { driver: "modbus", port: "bus", everyMs: 20, points: { a: { table: "holding", address: 0 } } } },
  }, { wrapper, moreEnv: { SLUICE_RUNTIME_DIR: directory.path } });
  const point = async () => (await sluice.api("GET", "/api/devices/meter/points/a")).body;
  const plugIn = (mode) => new Process(["socat", `pty,rawer,link=${path},mode=${mode}`, `${meter.path},rawer`]);
  const descriptors = `/proc/${sluice.child.pid}/fd`;
  const openTerminals = async () => (await runToEnd(["ls", "-l", descriptors])).stdout.split("/dev/pts/").length - 1;

  const groupOnly = Deno.uid() === 0 ? "060,group=dialout" : "060";

  for (const mode of ["000", groupOnly, ...Array(8).fill("666")]) {
    await using socat = plugIn(mode);
    if (mode === "000") await until("the advice", async () => /no permission.*group/.test((await point()).reason));
    else if (mode === groupOnly) {
      await until("the group", async () => /usermod -aG [a-z]+ /.test((await point()).reason));
    } else await until("a value", async () => (await point()).value === 1000 && await openTerminals() > 0);
    await socat.stop();
    await until("the loss", async () => /does not exist/.test((await point()).reason));
    assert.equal(await openTerminals(), 0);
  }
});
