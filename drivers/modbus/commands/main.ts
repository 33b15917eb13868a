import type { Command } from "../../../core/input/command.ts";
import { subcommands } from "../../../core/input/subcommands.ts";

export const PORT_HELP = `  --port PATH         A serial port or a comm: URI, with:
  --baud N            9600 unless given
  --parity WORD       none (the default), even, odd, mark or space
  --data-bits N, --stop-bits N   8 and 1 unless given`;

export const LINK_HELP = `Where the device is:
${PORT_HELP}
  --echo              The adapter hands back what is sent.
  --host ADDRESS[:PORT]   Or a host, on port 502 unless given
  --udp               Over UDP instead of TCP
  --framing WORD      rtu, ascii or tcp. The default is rtu on a port and tcp on a host.
  --connect-delay MS  How long to leave a new connection alone`;

const LINK_OPTIONS = `${LINK_HELP}
  --frames            Also print the bytes that were sent and received.`;

export const UNIT_OPTIONS = `  --unit ID           1 unless given
  --timeout MS        1000 unless given`;

const VALUE_OPTIONS =
  `ADDRESS is "holding:0" (or coil, discrete or input, counted from 0 as on the wire), or a register number: 40001.

  --type TYPE         uint16 unless given. Also bool, int16, int32, float32, float64, bcd16, string and more.
  --order ORDER       ABCD (the default), CDAB, BADC or DCBA
  --scale N, --offset N, --bit N, --bits N, --byte high|low   As for a point
  --registers N, --encoding WORD, --layout LAYOUT             As for a string or a date
${UNIT_OPTIONS}`;

export const modbus: Command = subcommands({
  read: {
    usage: "modbus read (--port PATH | --host ADDRESS) ADDRESS [COUNT]",
    summary: "Read COUNT values once.",
    details: `${VALUE_OPTIONS}
  --all-types         Show the same registers in every type and order.

${LINK_OPTIONS}`,
    load: async () => (await import("./read.ts")).read,
  },
  write: {
    usage: "modbus write (--port PATH | --host ADDRESS) ADDRESS VALUE...",
    summary: "Write values once, from ADDRESS on. On a serial line, unit 0 is a broadcast.",
    details: `${VALUE_OPTIONS}
  --multiple          Use function 15 or 16 even for one coil or register.
  --no-mask-write     Change a bit or byte by reading and writing, without trying function 22.

${LINK_OPTIONS}`,
    load: async () => (await import("./write.ts")).write,
  },
  scan: {
    usage: "modbus scan (--port PATH | --host ADDRESS)",
    summary: "Find the units that answer, and their profiles. It only reads.",
    details: `  --units LIST        Such as 1-10,17. The default is 1-247.
  --baud LIST         Rates to try, such as 9600,19200, or all
  --parity LIST       Such as none,even, or all. The scan ends with the first setting at which a unit answers.
  --address ADDRESS   What to read, holding:0 unless given. A refusal counts as an answer.
  --timeout MS        100 unless given
  --progress          Show the progress bar even if standard error is not a terminal.

${LINK_OPTIONS}`,
    load: async () => (await import("./scan.ts")).scan,
  },
  identify: {
    usage: "modbus identify (--port PATH | --host ADDRESS)",
    summary: "Ask a unit for its maker, model, status and counters. It only reads.",
    details: `${UNIT_OPTIONS}\n\n${LINK_OPTIONS}`,
    load: async () => (await import("./identify.ts")).identify,
  },
  import: {
    usage: "modbus import FILE [--out POINTS.csv]",
    summary: "Turn a maker's list, Home Assistant's YAML or Telegraf's TOML into a clean point list.",
    details: `At a terminal it asks what is not clear. These options answer in advance, as a device's keys do:

  --table WORD        coil, discrete, input or holding, for rows that name none
  --addressing WORD   wire, fromOne or modicon
  --order ORDER       ABCD, CDAB, BADC or DCBA, for rows that give none
  --columns MAP       Such as "Gain: divisor, Remark: ignore"
  --values MAP        Such as "Analog: { type: int16, scale: 0.1 }". Both can be repeated, and add up.
  --sheet NAME        The workbook's sheet, Home Assistant's hub or Telegraf's device
  --code-page NAME    For a CSV file that is neither Unicode nor Western European
  --halves WHICH      all, evident or none: the rows to join that look like the halves of one number
  --partial           Leave out the rows that are not understood, however many they are.
  --ask               Ask even if standard input is not a terminal.
  --out FILE          A new file, instead of standard output

With --port or --host, each question shows live values under each answer, and proposes the plausible one. It only reads.

  --yes               Take every proposal without asking.
${UNIT_OPTIONS}

${LINK_OPTIONS}`,
    load: async () => (await import("./import.ts")).importList,
  },
  profiles: {
    usage: "modbus profiles [NAME]",
    summary: "List the built-in profiles, or show the points of one.",
    load: async () => (await import("./profiles.ts")).profiles,
  },
});
