import type { Command } from "../../../core/input/command.ts";
import { subcommands } from "../../../core/input/subcommands.ts";

const COMMON_HELP =
  `  --listen ADDRESS:PORT   The local socket. Unless given, a free port with --host, and otherwise 47808.
  --timeout MS        How long to wait for an answer
  --progress          Show the progress even if standard error is not a terminal.`;

export const bacnet: Command = subcommands({
  scan: {
    usage: "bacnet scan [--host ADDRESS]",
    summary: "Find devices, and print the keys that reach each. Without --host, it broadcasts on every interface.",
    details: `  --host ADDRESS[:PORT]   Ask only this host, on port 47808 unless given.
  --network N         With the host as a router, try each address of this MS/TP network.
  --addresses LIST    Such as 1-10,17. The default is 0-127, which takes about two minutes.
${COMMON_HELP}`,
    load: async () => (await import("./scan.ts")).scan,
  },
  objects: {
    usage: "bacnet objects (--host ADDRESS | --device-id N) [--out POINTS.csv]",
    summary: "Write a point list with all the objects of a device. It only reads.",
    details: `  --host ADDRESS[:PORT]   The device, or its router. Without it, the device is looked for by broadcast.
  --network N, --address MAC   Where it is behind the router
  --device-id N       With --host, it is refused if the device there is another.
  --out FILE          A new file, instead of standard output
${COMMON_HELP}`,
    load: async () => (await import("./objects.ts")).objects,
  },
});
