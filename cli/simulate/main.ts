import type { Command } from "../../core/input/command.ts";
import { subcommands } from "../../core/input/subcommands.ts";

export const simulate: Command = subcommands({
  modbus: {
    usage: "simulate modbus (POINTS.csv | --config FILE --device NAME) [POINT=VALUE...]",
    summary: "Serve a point list on a new pty or on a socket, until SIGTERM or Ctrl-C.",
    details: `  --listen ADDRESS:PORT  A socket instead of a pty. Port 0 picks a free one.
  --udp                  Over UDP instead of TCP
  --framing WORD         rtu, ascii or tcp. The default is rtu on a pty and tcp on a socket.
  --units LIST           Such as 1-10,17. The default is 1, or the device's own.
  --strict               Refuse addresses between the points, as many devices do.
  --order, --table, --addressing   For a CSV file, as the keys of a device

The n-th point starts with the raw value n, unless POINT=VALUE gives it another.`,
    load: async () => (await import("./modbus.ts")).simulateModbus,
  },
  bacnet: {
    usage: "simulate bacnet [POINTS.csv]",
    summary: "Act as a BACnet/IP air handler, or as a device with these points, until SIGTERM or Ctrl-C.",
    details: `  --listen ADDRESS:PORT   127.0.0.1:47808 unless given. Port 0 picks a free one.
  --device-id N           1234 unless given
  --network N, --address MAC   Be a router, with the device behind it.
  --max-apdu N            The longest APDU, 1476 unless given
  --basic                 Have neither ReadPropertyMultiple nor segments.

It never broadcasts. The n-th point of a list starts with the value n, or with 1 if it has states.`,
    load: async () => (await import("./bacnet.ts")).simulateBacnet,
  },
  mbus: {
    usage: "simulate mbus [TELEGRAM.hex...]",
    summary: "Act as M-Bus heat meters on a new pty or behind a converter, until SIGTERM or Ctrl-C.",
    details: `  --listen ADDRESS:PORT   A socket instead of a pty. Port 0 picks a free one.
  --addresses LIST        Such as 1-10,17. The default is 1. A meter's number is 12345000 and its address.
  --baud N                Take as long as a line at this rate.
  --echo                  Hand back every request, as some level converters do.

With files, each meter sends those telegrams in turn. A file has one long frame, in hex.`,
    load: async () => (await import("./mbus.ts")).simulateMbus,
  },
  can: {
    usage: "simulate can [--dbc FILE] [POINT=VALUE...]",
    summary: "Act as a vehicle behind an slcan adapter, on a new pty or on a socket, until SIGTERM or Ctrl-C.",
    details:
      `  --dbc FILE              Send this file's messages. Without it, a bus drives from stop to stop and speaks FMS.
  --listen ADDRESS:PORT   A socket instead of a pty. Port 0 picks a free one.
  --bitrate N             That of the bus, 250000 unless given. An adapter at another gets only errors.
  --fault SPN:FMI         A J1939 fault code to report, such as 110:0

A signal of a DBC file is sent with the raw value 0, unless POINT=VALUE gives it another.`,
    load: async () => (await import("./can.ts")).simulateCan,
  },
  pcn: {
    usage: "simulate pcn",
    summary: "Act as a DynaPCN people counter whose door opens and closes, until SIGTERM or Ctrl-C.",
    details: `  --listen ADDRESS:PORT   127.0.0.1:5400 unless given. Port 0 picks a free one.
  --cycle MS              How often the door opens, 5000 unless given
  --diagnosis CODE        A sensor fault to report
  --nul-after-arguments   Expect a NUL after binary arguments.`,
    load: async () => (await import("./pcn.ts")).simulatePcn,
  },
});
