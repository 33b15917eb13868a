import { UserError } from "../../../core/base/errors.ts";
import { ProgressBar } from "../../../core/base/progress_bar.ts";
import { counted, escapeControls } from "../../../core/base/text.ts";
import { type Command, parseArguments, readArgument, UsageError } from "../../../core/input/command.ts";
import { numberList } from "../../../core/input/fields.ts";
import {
  describeDevice,
  deviceAt,
  devicesOnIp,
  type FoundDevice,
  keysOf,
  LAST_MASTER_ADDRESS,
  trunkAddress,
} from "../search.ts";
import { readSocketKeys, SOCKET_OPTIONS, withSocket } from "./with_socket.ts";

// Routers spread the answers to a broadcast over some seconds. Most addresses of a trunk are empty, so each gets less.
const [WAIT_MS, TRUNK_WAIT_MS] = [3000, 1000];

export const scan: Command = async (args) => {
  const { options, flags } = parseArguments(args, { options: [...SOCKET_OPTIONS, "addresses"], flags: ["progress"] });
  const keys = readSocketKeys(options);
  const { host, network, timeoutMs = network === undefined ? WAIT_MS : TRUNK_WAIT_MS } = keys;
  if (options.addresses && network === undefined) throw new UsageError("--addresses needs --network N.");
  const addresses = readArgument(
    "--addresses",
    numberList("addresses", 254),
    options.addresses ?? `0-${LAST_MASTER_ADDRESS}`,
  );
  const bar = new ProgressBar(flags.has("progress") || Deno.stderr.isTerminal());
  const ids: number[] = [];
  await withSocket(keys, async (socket) => {
    const report = async (found: FoundDevice | undefined): Promise<void> => {
      if (found === undefined) return;
      const about = await describeDevice(socket, found, timeoutMs);
      const entries = Object.entries(keysOf(found)).map(([key, value]) =>
        `${key}: ${value.includes(":") ? `"${value}"` : value}`
      );
      bar.clear();
      console.log(`{ ${entries.join(", ")} }${about && ` # ${escapeControls(about)}`}`);
      ids.push(found.deviceId);
    };
    bar.say("waiting for answers");
    if (network === undefined) {
      for (const found of await devicesOnIp(socket, host, timeoutMs)) await report(found);
      return;
    }
    for (const [index, address] of addresses.entries()) {
      bar.show((index + 1) / addresses.length, `address ${address}`);
      await report(await deviceAt(socket, host!, trunkAddress(network, address), timeoutMs));
    }
  }).finally(() => bar.clear());
  if (ids.length === 0) {
    const hint = host ? "Check the address and the port" : "A broadcast stays in its subnet, so try --host ADDRESS";
    throw new UserError(`No device answered. ${hint}, or a longer --timeout.`);
  }
  const twice = ids.find((id, index) => ids.indexOf(id) !== index);
  console.log(
    `Found ${counted(ids.length, "device")}.${twice === undefined ? "" : ` More than one has the id ${twice}.`}`,
  );
};
