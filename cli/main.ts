import { Refusal, UserError } from "../core/errors.ts";
import { LogWriter } from "../core/log.ts";
import { waitAtMost } from "../core/timing.ts";
import { VERSION } from "../core/version.ts";
import { UsageError } from "./command.ts";
import { listCommands, type Subcommands, subcommands } from "./subcommands.ts";

const COMMANDS: Subcommands = {
  run: {
    usage: "run --config FILE",
    summary: "Run the gateway until SIGTERM or Ctrl-C.",
    load: async () => (await import("./run.ts")).run,
  },
  check: {
    usage: "check --config FILE",
    summary: "List every error in a configuration. Touches no device.",
    load: async () => (await import("./check.ts")).check,
  },
  modbus: {
    usage: "modbus COMMAND",
    summary: "Read, write or scan for Modbus devices, with no configuration.",
    hasOwnHelp: true,
    load: async () => (await import("./modbus/main.ts")).modbus,
  },
  simulate: {
    usage: "simulate DEVICE",
    summary: "Stand in for a device, on a pty or a socket.",
    hasOwnHelp: true,
    load: async () => (await import("./simulate/main.ts")).simulate,
  },
  demo: {
    usage: "demo",
    summary: "Run a simulated meter, a broker and the gateway, and show what arrives.",
    load: async () => (await import("./demo.ts")).demo,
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
    load: async () => (await import("./mvb/main.ts")).mvb,
  },
};

const LOG_FLUSH_MS = 500;

const HELP = [
  "Sluice reads field devices, and keeps each message on disk until an MQTT broker confirms it.",
  "",
  "Usage:",
  listCommands([
    ...Object.values(COMMANDS),
    { usage: "--version", summary: "Print the version." },
    { usage: "--help", summary: "Print this text." },
  ]),
  "",
  "Exit status: 0 done, 1 the job or its input failed, 2 wrong usage.",
].join("\n");

/** Resolves to the exit status: 0 done, 1 the job or its input failed, 2 wrong usage. */
export async function main(args: string[]): Promise<number> {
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
