// The round-trip workload with modbus-serial on Node.
// Usage: modbus_serial_client.mjs INSTALL_DIRECTORY PORT WARM_UP COUNT SILENCE_US. Prints each time in microseconds.

import { createRequire } from "node:module";
import process from "node:process";

const REGISTERS = 10;
const FIRST_VALUE = 1000;
const [installDirectory, path, warmUp, count, silenceUs] = process.argv.slice(2);

const ModbusClient = createRequire(`${installDirectory}/`)("modbus-serial");
const client = new ModbusClient();
await client.connectRTUBuffered(path, { baudRate: 115200 });
client.setID(1);
client.setTimeout(1000);
const timesUs = new Float64Array(Number(count));

for (let turn = -Number(warmUp); turn < timesUs.length; turn++) {
  const startMs = performance.now();
  const { data } = await client.readHoldingRegisters(0, REGISTERS);
  if (turn >= 0) timesUs[turn] = (performance.now() - startMs) * 1000;
  if (data.length !== REGISTERS || data.some((value, index) => value !== FIRST_VALUE + index)) {
    throw new Error("wrong value");
  }
  // modbus-serial keeps no silence of its own.
  if (silenceUs > 0) await new Promise((resolve) => setTimeout(resolve, Math.ceil(silenceUs / 1000)));
}
await new Promise((resolve) => client.close(resolve));
console.log(timesUs.join("\n"));
