// Reads ports and checksums what arrives, with Sluice on Deno or with serialport on Node. Prints the sums when its input
// ends. Usage: serial_client.mjs sluice|SERIALPORT_DIRECTORY PORT...

import { createRequire } from "node:module";
import process from "node:process";
import { crc32 } from "node:zlib";

const [library, ...paths] = process.argv.slice(2);
const sums = paths.map(() => 0);

await Promise.all(paths.map(async (path, index) => {
  const add = (chunk) => sums[index] = crc32(chunk, sums[index]);
  if (library === "sluice") {
    const port = await (await import("../transports/serial/mod.ts")).openPort(path, { baud: 3_000_000 });
    (async () => {
      for await (const chunk of port.readable) add(chunk);
    })();
  } else {
    const { SerialPort } = createRequire(`${library}/`)("serialport");
    await new Promise((resolve) => new SerialPort({ path, baudRate: 3_000_000 }, resolve).on("data", add));
  }
}));
console.log("ready");
process.stdin.resume().on("end", () => process.stdout.write(`sums ${sums.join()}\n`, () => process.exit()));
