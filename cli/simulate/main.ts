import type { Command } from "../command.ts";
import { subcommands } from "../subcommands.ts";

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
});
