import type { Command } from "../../../core/input/command.ts";
import { subcommands } from "../../../core/input/subcommands.ts";

export const can: Command = subcommands({
  survey: {
    usage: "can survey (RECORDING | --interface NAME | --port PATH --bitrate N | --host ADDRESS:PORT --bitrate N)",
    summary: "List the identifiers on a bus, with their rates and values. It sends no frame.",
    details: `  --dbc FILE      Decode with this file. Without it, the FMS profile is tried.
  --profile fms   With --dbc, try the profile too.
  --seconds N     How long to listen, 10 unless given. Ctrl-C ends it sooner.
  --baud N        That of --port, 115200 unless given
  --acknowledge   Have an adapter acknowledge frames, which a lone sender needs. Otherwise it only listens.`,
    load: async () => (await import("./survey.ts")).survey,
  },
});
