// Replugs an adapter while a port is open on it, and prints the descriptors before and after.
// Usage: replug.ts PATH ROUNDS [USER_ID]

import assert from "node:assert/strict";
import { attempt } from "../../../core/base/attempt.ts";
import { openPort } from "../../../transports/serial/mod.ts";
import { pause } from "../../support/basics.ts";
import { latin1, plugIn } from "../../support/serial.ts";
import "../../../transports/serial/linked_port.ts";

const [path, rounds, userId] = Deno.args;
// Only now, because that user may not be able to read the checkout.
const { symbols } = Deno.dlopen("libc.so.6", { setuid: { parameters: ["u32"], result: "i32" } });
if (userId) assert.equal(symbols.setuid(Number(userId)), 0);
// The runtime opens one pair of sockets of its own, some time after it has started.
const isCounted = ({ name }) => attempt(() => !Deno.statSync(`/proc/self/fd/${name}`).isSocket) ?? true;
const descriptors = () => pause(50).then(() => [...Deno.readDirSync("/proc/self/fd")].filter(isCounted).length);

let device = plugIn(path);
await using port = await openPort(path);
const lines = port.lines();
let before;
for (let round = 0; round < Number(rounds); round++) {
  if (round === 1) before = await descriptors();
  device.unplug();
  device = plugIn(path);
  while (!await port.status().then(() => port.write("?")).then(() => true, () => false)) await pause(0);
  device.offer(latin1(`${round}\n`));
  assert.equal((await lines.next()).value, `${round}`);
}
console.log(JSON.stringify({ user: Deno.uid(), before, after: await descriptors() }));
device.unplug();
