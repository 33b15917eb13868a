import { attempt } from "../core/base/attempt.ts";
import { Refusal, UserError } from "../core/base/errors.ts";
import { LogWriter } from "../core/base/log.ts";
import { waitAtMost } from "../core/base/timing.ts";
import { VERSION } from "../core/base/version.ts";
import { UsageError } from "../core/input/command.ts";
import { listCommands, type Subcommands, subcommands } from "../core/input/subcommands.ts";

const COMMANDS: Subcommands = {
  init: {
    usage: "init",
    summary: "Write a commented configuration to start from.",
    details: "  --config FILE   Where, if not sluice.yaml",
    load: async () => (await import("./init.ts")).init,
  },
  run: {
    usage: "run --config FILE",
    summary: "Run the gateway until SIGTERM or Ctrl-C.",
    load: async () => (await import("./run/run.ts")).run,
  },
  check: {
    usage: "check --config FILE",
    summary: "List every error in a configuration. Touches no device.",
    load: async () => (await import("./check.ts")).check,
  },
  status: {
    usage: "status --config FILE",
    summary: "Show the state of the running gateway's broker, store, ports and devices.",
    details: "  --json   As the API gives it",
    load: async () => (await import("./status.ts")).status,
  },
  export: {
    usage: "export --config FILE",
    summary: "Print the messages that are waiting. None is removed.",
    details: "  --format jsonl|csv   A line of JSON for each message, which is the default, or a row for each value",
    load: async () => (await import("./export.ts")).exportCommand,
  },
  salvage: {
    usage: "salvage FILE --config FILE",
    summary: "Take back the messages of a store that was set aside as corrupt.",
    load: async () => (await import("./salvage.ts")).salvage,
  },
  history: {
    usage: "history DEVICE POINT --config FILE",
    summary: "Print a point's recorded readings.",
    details: `  --from TIME   Such as -24h, 2026-03-01T08:00Z or epoch milliseconds. The default is -1h.
  --to TIME     The default is now.
  --buckets N   Thin them to the least, the mean and the greatest of N equal parts of the range
  --format F    csv, which is the default, or json as the API gives it, with a line for each page`,
    load: async () => (await import("./history.ts")).history,
  },
  upgrade: {
    usage: "upgrade FILE --config FILE",
    summary: "Have the running gateway try a signed, newer build, and go back by itself if that fails.",
    details: "  --signature FILE   If it is not FILE.minisig",
    load: async () => (await import("./upgrade.ts")).upgrade,
  },
  support: {
    usage: "support --config FILE",
    summary: "Save one archive of the running gateway's state, log and traces, with no secrets.",
    details: "  --out FILE   Where, if not sluice-support.tar.gz",
    load: async () => (await import("./support.ts")).support,
  },
  backup: {
    usage: "backup FILE --config FILE",
    summary: "Save the configuration, totals, setpoints and certificates, for a box that replaces this one.",
    load: async () => (await import("./backup.ts")).backup,
  },
  restore: {
    usage: "restore FILE --config FILE",
    summary: "Make this box the one that a backup is of. The gateway must be stopped.",
    details: "  --force   Replace totals that this box has, and write files outside its folders",
    load: async () => (await import("./restore.ts")).restore,
  },
  fleet: {
    usage: "fleet COMMAND",
    summary: "See, configure and upgrade many gateways through their broker.",
    hasOwnHelp: true,
    load: async () => (await import("./fleet/main.ts")).fleet,
  },
  ports: {
    usage: "ports [--json]",
    summary: "List this machine's serial ports, with their stable names.",
    load: async () => (await import("./ports.ts")).ports,
  },
  modbus: {
    usage: "modbus COMMAND",
    summary: "Read, write or scan for Modbus devices, with no configuration.",
    hasOwnHelp: true,
    load: async () => (await import("../drivers/modbus/commands/main.ts")).modbus,
  },
  bacnet: {
    usage: "bacnet COMMAND",
    summary: "Find BACnet/IP devices, and list their objects, with no configuration.",
    hasOwnHelp: true,
    load: async () => (await import("../drivers/bacnet/commands/main.ts")).bacnet,
  },
  mbus: {
    usage: "mbus COMMAND",
    summary: "Read or scan for M-Bus meters, with no configuration.",
    hasOwnHelp: true,
    load: async () => (await import("../drivers/mbus/commands/main.ts")).mbus,
  },
  can: {
    usage: "can COMMAND",
    summary: "Show what is on a CAN bus, with no configuration.",
    hasOwnHelp: true,
    load: async () => (await import("../drivers/can/commands/main.ts")).can,
  },
  pcn: {
    usage: "pcn COMMAND",
    summary: "Send one command to a DynaPCN people counter.",
    hasOwnHelp: true,
    load: async () => (await import("../drivers/pcn/commands.ts")).pcn,
  },
  simulate: {
    usage: "simulate DEVICE",
    summary: "Stand in for a device, on a pty or a socket.",
    hasOwnHelp: true,
    load: async () => (await import("./simulate/main.ts")).simulate,
  },
  "import-kura": {
    usage: "import-kura SNAPSHOT.xml",
    summary: "Print a configuration made from a Kura snapshot, and list what is not in it.",
    load: async () => (await import("./import_kura.ts")).importKura,
  },
  schema: {
    usage: "schema",
    summary: "Print a JSON Schema of the configuration, for editors.",
    load: async () => (await import("./schema.ts")).schema,
  },
  xpath: {
    usage: "xpath EXPRESSION FILE",
    summary: "Evaluate XPath 1.0 on an XML file.",
    details: `A scalar prints as its string value, and nodes one to a line. FILE may be - for standard input.
The file's own prefixes can be used, and _ stands for its default namespace.

  --ns PREFIX=URI[,...]   More prefixes`,
    load: async () => (await import("./xpath.ts")).xpath,
  },
  demo: {
    usage: "demo",
    summary: "Run simulated devices, a broker and the gateway, and show what arrives.",
    load: async () => (await import("./demo.ts")).demo,
  },
  bench: {
    usage: "bench [COMMAND]",
    summary: "Measure this machine, a serial port or a Modbus device.",
    hasOwnHelp: true,
    load: async () => (await import("./bench/main.ts")).bench,
  },
  pki: {
    usage: "pki COMMAND",
    summary: "List, trust, reject, import and renew certificates.",
    hasOwnHelp: true,
    load: async () => (await import("./pki/main.ts")).pki,
  },
  mvb: {
    usage: "mvb COMMAND",
    summary: "Check, draw, convert and build a train-bus project.",
    hasOwnHelp: true,
    load: async () => (await import("../drivers/mvb/commands/main.ts")).mvb,
  },
};

const LOG_FLUSH_MS = 500;

const HELP = [
  "Sluice reads field devices, and keeps each reading until an MQTT broker confirms it.",
  "",
  "Usage:",
  listCommands([
    ...Object.values(COMMANDS),
    { usage: "--version", summary: "Print the version." },
    { usage: "--help", summary: "Print this text." },
  ]),
  "",
  "-c is short for --config. Without it: $SLUICE_CONFIG, ./sluice.yaml or /var/lib/sluice/sluice.yaml.",
  "Exit status: 0 done, 1 the job or its input failed, 2 wrong usage.",
].join("\n");

/** Resolves to the exit status: 0 done, 1 the job or its input failed, 2 wrong usage. */
export async function main(args: string[]): Promise<number> {
  // Otherwise ps, and the message about a port that is in use, would show the runtime's name.
  attempt(() => Deno.writeTextFileSync("/proc/self/comm", "sluice"));
  const writer = new LogWriter(Deno.stderr);
  try {
    if (args[0] === "--version") console.log(`sluice ${VERSION}`);
    else await subcommands(COMMANDS, HELP)(args, writer.log).finally(() => waitAtMost(LOG_FLUSH_MS, writer.flushed()));
    return 0;
  } catch (error) {
    if (error instanceof UsageError) {
      console.error(`${error.message}\n${error.usage}`);
      return 2;
    }
    console.error(error instanceof UserError || error instanceof Refusal ? error.message : error);
    return 1;
  }
}
