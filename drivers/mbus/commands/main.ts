import type { Command } from "../../../core/input/command.ts";
import { subcommands } from "../../../core/input/subcommands.ts";

const LINE_HELP = `Where the bus is:
  --port PATH         A serial port, with:
  --baud N            2400 unless given
  --parity WORD       even unless given
  --host ADDRESS[:PORT]   Or a converter, on port 10001 unless given
  --timeout MS        How long a meter may take to answer. Unless given, it follows from the baud rate.
  --progress          Show the progress even if standard error is not a terminal.`;

export const mbus: Command = subcommands({
  read: {
    usage: "mbus read (--port PATH | --host ADDRESS) METER",
    summary: "Read one meter, and print its points.",
    details: `METER is a primary address, the 8 digits of the meter's number, or 254 for the only meter on the bus.

  --reset-subcode N   Send an application reset with this subcode first.
  --json              Print the points as JSON.
  --frames            Also print the bytes that were sent and received, on standard error.

${LINE_HELP}`,
    load: async () => (await import("./read.ts")).read,
  },
  scan: {
    usage: "mbus scan (--port PATH | --host ADDRESS)",
    summary: "Find the meters on a bus. It only reads.",
    details: `  --addresses LIST    Such as 1-10,17. The default is 0-250.
  --numbers           Search by the meters' numbers instead, which also finds those that share an address.

${LINE_HELP}`,
    load: async () => (await import("./scan.ts")).scan,
  },
});
