import * as v from "valibot";
import { messageOf, UserError } from "../../../core/base/errors.ts";
import { ProgressBar } from "../../../core/base/progress_bar.ts";
import { counted, escapeControls, quote } from "../../../core/base/text.ts";
import { type Command, parseArguments, readArgument, UsageError } from "../../../core/input/command.ts";
import { csvLine, writeCsv } from "../../../core/input/csv.ts";
import { MAX_DESCRIPTION_CHARACTERS } from "../../../core/pipeline/points/rules.ts";
import { type ObjectDetails, readDetails } from "../details.ts";
import { Denial } from "../protocol/denial.ts";
import { deviceObject, formatObject, Property, typeOfObject } from "../protocol/objects.ts";
import { Unanswered } from "../protocol/transactions.ts";
import { RemoteDevice } from "../remote_device.ts";
import { PLACE_ENTRIES, placeOfDevice } from "../schema.ts";
import { deviceAt } from "../search.ts";
import { readSocketKeys, SOCKET_OPTIONS, withSocket } from "./with_socket.ts";

const HEADER = ["name", "object", "unit", "writable", "priority", "map", "description"];
const MAX_STATE_CHARACTERS = 200;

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

  const { deviceId, details, otherCount } = await withSocket(keys, async (socket) => {
    const deviceId = givenId ?? (await deviceAt(socket, host!, remote, timeoutMs))?.deviceId;
    if (deviceId === undefined) throw new UserError("No device answered. Check the address, or give --device-id.");
    const device = new RemoteDevice(socket, { deviceId, host, remote, timeoutMs });
    const asking = { retries: 2, requesting: () => bar.say(`request ${device.counts.requests + 1}`) };
    const required = <Result>(result: Result | Denial | Unanswered): Result => {
      if (!(result instanceof Denial || result instanceof Unanswered)) return result;
      throw new UserError(`Cannot list the objects of device ${deviceId}: ${result.reason}.`);
    };
    required(await device.identify(asking));
    const all = new Set(required(await device.readArray(deviceObject(deviceId), Property.objectList, asking)));
    const known = [...all].filter((object): object is number => typeof object === "number" && !!typeOfObject(object));
    return {
      deviceId,
      details: required(await readDetails(device, known, asking, true)),
      otherCount: all.size - known.length,
    };
  }).finally(() => bar.clear());

  const rows = Array.from(details, ([object, own]) => rowOf(object, own).map(escapeControls));
  if (options.out === undefined) console.log([HEADER, ...rows].map((row) => csvLine(row).trimEnd()).join("\n"));
  else {
    await Deno.writeFile(options.out, writeCsv(HEADER, rows), { createNew: true }).catch((error) => {
      const cause = error instanceof Deno.errors.AlreadyExists ? "it exists already" : messageOf(error);
      throw new UserError(`Cannot write ${quote(options.out!)}: ${cause}. Give --out a new file.`);
    });
  }
  console.error(
    `Device ${deviceId} has ${counted(rows.length, "point")}, and ${counted(otherCount, "object")} of other types.`,
  );
};

/** A binary point stays true or false, so its texts go into the description. */
function rowOf(object: number, { name, unit = "", states = [], description }: ObjectDetails): string[] {
  const texts = states.map(([value, text]) => `${value}=${text.replaceAll(";", ",").slice(0, MAX_STATE_CHARACTERS)}`)
    .join("; ");
  const isBinary = typeOfObject(object)!.kind === "binary";
  const about = [description, isBinary && texts].filter(Boolean).join(". ").slice(0, MAX_DESCRIPTION_CHARACTERS);
  return [
    name ?? formatObject(object),
    formatObject(object),
    unit,
    "",
    "",
    isBinary ? "" : texts,
    about.toWellFormed(),
  ];
}
