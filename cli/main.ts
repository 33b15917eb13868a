import { UserError } from "../core/errors.ts";
import { LogWriter } from "../core/log.ts";
import { quote, suggest } from "../core/text.ts";
import { waitAtMost } from "../core/timing.ts";
import { VERSION } from "../core/version.ts";
import { type Command, UsageError } from "./command.ts";

interface CommandEntry {
  usage: string;
  summary: string;
  load(): Promise<Command>;
}

const COMMANDS: Record<string, CommandEntry> = {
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
  demo: {
    usage: "demo",
    summary: "Run a simulated meter, a broker and the gateway, and show what arrives.",
    load: async () => (await import("./demo.ts")).demo,
  },
};

const LOG_FLUSH_MS = 500;

/** Resolves to the exit status: 0 done, 1 the job or its input failed, 2 wrong usage. */
export async function main([name, ...args]: string[]): Promise<number> {
  const writer = new LogWriter(Deno.stderr);
  const entry = Object.hasOwn(COMMANDS, name) ? COMMANDS[name] : undefined;
  const isHelp = (argument: string): boolean => argument === "--help" || argument === "-h";
  try {
    if (name === "--version") console.log(`sluice ${VERSION}`);
    else if (name === "help" || isHelp(name)) console.log(help());
    else if (name === undefined) throw new UsageError("A command is missing.");
    else if (!entry) throw new UsageError(`Unknown command ${quote(name)}: ${suggest(name, Object.keys(COMMANDS))}`);
    else if (args.some(isHelp)) console.log(`Usage: sluice ${entry.usage}\n\n${entry.summary}`);
    else await (await entry.load())(args, writer.log).finally(() => waitAtMost(LOG_FLUSH_MS, writer.flushed()));
    return 0;
  } catch (error) {
    if (error instanceof UsageError) {
      console.error(`${error.message}\n${entry ? `Usage: sluice ${entry.usage}` : `\n${help()}`}`);
      return 2;
    }
    console.error(error instanceof UserError ? error.message : error);
    return 1;
  }
}

function help(): string {
  const rows = [
    ...Object.values(COMMANDS).map(({ usage, summary }) => [usage, summary]),
    ["--version", "Print the version."],
    ["--help", "Print this text."],
  ];
  return [
    "Sluice reads field devices, and keeps each message on disk until an MQTT broker confirms it.",
    "",
    "Usage:",
    ...rows.map(([usage, summary]) => `  sluice ${usage.padEnd(21)}${summary}`),
    "",
    "Exit status: 0 done, 1 the job or its input failed, 2 wrong usage.",
  ].join("\n");
}
