import type { Command } from "../../core/input/command.ts";
import { subcommands } from "../../core/input/subcommands.ts";

const BROKER = `  --url URL       The broker, or several with commas between them. Without it: $SLUICE_FLEET_URL.
  --account A     As the gateways have it in gateway.account
  --ca FILE       The authority of the broker's certificate
  --cert FILE     A client certificate, with its key or with --cert-key FILE`;
const KEY = '  --key FILE      The secret key that "sluice fleet keygen" has written';
const WAIT =
  "  --wait          Show the progress until the gateways that are online have finished. Fails if one has failed.";
const ROLLOUT = `${BROKER}
  --group G       As the gateways have it in fleet.group
${KEY}
  --only ID,...   Only to these gateways. Run it again without this for the rest.
${WAIT}`;

export const fleet: Command = subcommands({
  keygen: {
    usage: "fleet keygen FILE",
    summary: "Write a secret key, and print the public one for fleet.publicKey.",
    details: "At a terminal it asks for a password. The file has minisign's format.",
    load: async () => (await import("./secret_key.ts")).keygen,
  },
  status: {
    usage: "fleet status --url URL --account A",
    summary: "List the gateways, the unwell first.",
    details: `${BROKER}
  --group G       Only this group
  --json          A list of their states
  --prometheus    Prometheus's text format
  --watch         Go on showing changes, until Ctrl-C`,
    load: async () => (await import("./status.ts")).status,
  },
  push: {
    usage: "fleet push DIR --url URL --account A --group G --key FILE",
    summary: "Check DIR/sluice.yaml for each row of DIR/sites.csv, and send it with the files that it names.",
    details: `${ROLLOUT}
  --trial-ms N    How long a gateway waits for what worked to work again. The default is 30000.
  --check         Only check. It needs none of the other options.`,
    load: async () => (await import("./push.ts")).push,
  },
  upgrade: {
    usage: "fleet upgrade FILE [FILE] --url URL --account A --group G --key FILE",
    summary: "Send a newer build, for one processor or for both.",
    details: `${ROLLOUT}

FILE.minisig goes with it if it is there. Otherwise the fleet's key signs the build.`,
    load: async () => (await import("./upgrade.ts")).upgrade,
  },
  "take-back": {
    usage: "fleet take-back push|upgrade --url URL --account A --group G --key FILE",
    summary: "Cancel the latest push or upgrade, and undo it where it has been applied.",
    details: `${BROKER}\n  --group G\n${KEY}\n${WAIT}`,
    load: async () => (await import("./take_back.ts")).takeBack,
  },
  logs: {
    usage: "fleet logs ID --url URL --account A --key FILE",
    summary: "Print the latest lines of one gateway's log.",
    details: `${BROKER}\n${KEY}`,
    load: async () => (await import("./fetch.ts")).logs,
  },
  support: {
    usage: "fleet support ID --url URL --account A --key FILE",
    summary: "Save one gateway's archive for support.",
    details: `${BROKER}\n${KEY}\n  --out FILE      Where, if not sluice-support-ID.tar.gz`,
    load: async () => (await import("./fetch.ts")).support,
  },
});
