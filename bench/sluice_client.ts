// The round-trip workload through the gateway's own link, serial transport, master and register codec.
// Usage: sluice_client.ts PORT WARM_UP COUNT. Prints each time in microseconds.

import type { LinkAddress } from "../core/link/address.ts";
import { registerCodec } from "../core/modbus/register_codec.ts";
import { READ_DATA_OFFSET, readRequest } from "../core/modbus/request.ts";
import { Transaction } from "../core/modbus/transaction.ts";
import { createLinks } from "../drivers/links.ts";
import { Bus } from "../drivers/modbus/bus.ts";

const REGISTERS = 10;
const FIRST_VALUE = 1000;
const [path, warmUp, count] = Deno.args;

const address: LinkAddress = {
  kind: "port",
  name: "bench",
  serial: { path, baud: 115200, dataBits: 8, parity: "none", stopBits: 1, interFrameSilence: false },
};
const [link] = (await createLinks([address], () => {})).values();
const bus = Bus.on(link, { framing: "rtu" });
const transaction = new Transaction(readRequest(1, "holding", 0, REGISTERS), 1000);
const codec = registerCodec({ type: "uint16", order: "ABCD" });
const { reply } = transaction.request;
const timesUs = new Float64Array(Number(count));

for (let turn = -Number(warmUp); turn < timesUs.length; turn++) {
  reply.fill(0);
  const startMs = performance.now();
  const failure = await bus.run(transaction, 0);
  if (failure) throw new Error(failure.reason);
  for (let index = 0; index < REGISTERS; index++) {
    if (codec.decode(reply, READ_DATA_OFFSET + index * 2) !== FIRST_VALUE + index) throw new Error("wrong value");
  }
  if (turn >= 0) timesUs[turn] = (performance.now() - startMs) * 1000;
}
link.stop();
console.log(timesUs.join("\n"));
