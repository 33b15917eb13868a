import * as v from "valibot";
import { messageOf, UserError } from "../../../core/base/errors.ts";
import { ProgressBar } from "../../../core/base/progress_bar.ts";
import { counted, quote } from "../../../core/base/text.ts";
import { type Command, parseArguments, readArgument, UsageError } from "../../../core/input/command.ts";
import { csvLine, writeCsv } from "../../../core/input/csv.ts";
import { OBJECT_HEADER, readObjectRows } from "../object_rows.ts";
import { RemoteDevice } from "../remote_device.ts";
import { PLACE_ENTRIES, placeOfDevice } from "../schema.ts";
import { deviceAt } from "../search.ts";
import { readSocketKeys, SOCKET_OPTIONS, withSocket } from "./with_socket.ts";

export const objects: Command = async (args) => {
  const { options, flags } = parseArguments(args, {
    options: [...SOCKET_OPTIONS, "address", "device-id", "out"],
    flags: ["progress"],
  });
  const keys = {
    ...readSocketKeys(options),
    address: readArgument("--address", PLACE_ENTRIES.address, options.address),
  };
  const givenId = readArgument("--device-id", v.optional(PLACE_ENTRIES.deviceId), options["device-id"]);
  if (keys.host === undefined && givenId === undefined) throw new UsageError("Give --host ADDRESS or --device-id N.");
  if (!options.network !== !options.address) throw new UsageError("--network and --address go together.");
  const { host, remote, timeoutMs } = placeOfDevice({ ...keys, deviceId: 0 });
  const bar = new ProgressBar(flags.has("progress") || Deno.stderr.isTerminal());

  const { deviceId, rows, otherCount } = await withSocket(keys, async (socket) => {
    const deviceId = givenId ?? (await deviceAt(socket, host!, remote, timeoutMs))?.deviceId;
    if (deviceId === undefined) throw new UserError("No device answered. Check the address, or give --device-id.");
    const device = new RemoteDevice(socket, { deviceId, host, remote, timeoutMs });
    return {
      deviceId,
      ...await readObjectRows(device, deviceId, () => bar.say(`request ${device.counts.requests + 1}`)),
    };
  }).finally(() => bar.clear());

  if (options.out === undefined) console.log([OBJECT_HEADER, ...rows].map((row) => csvLine(row).trimEnd()).join("\n"));
  else {
    await Deno.writeFile(options.out, writeCsv(OBJECT_HEADER, rows), { createNew: true }).catch((error) => {
      const cause = error instanceof Deno.errors.AlreadyExists ? "it exists already" : messageOf(error);
      throw new UserError(`Cannot write ${quote(options.out!)}: ${cause}. Give --out a new file.`);
    });
  }
  console.error(
    `Device ${deviceId} has ${counted(rows.length, "point")}, and ${counted(otherCount, "object")} of other types.`,
  );
};
