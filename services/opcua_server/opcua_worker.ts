// The thread that runs node-opcua.

import { format, stripVTControlCharacters } from "node:util";
import { setErrorLogger, setWarningLogger } from "node-opcua-debug";
import { messageOf } from "../../core/base/errors.ts";
import { parentCalls } from "../../core/base/remote_calls.ts";
import { RefusalLog } from "../../core/pki/refusal_log.ts";
import { mendLibrary } from "./library_mends.ts";
import type { GatewayCalls, ServerCalls } from "./messages.ts";
import { type RunningServer, startServer } from "./server.ts";

const MAX_LIBRARY_MESSAGE_CHARACTERS = 200;
const REPORTED_BY_ACCESS = /^(BadCertificateUriInvalid|applicationUri)/;

let server: RunningServer;

const calls: ServerCalls = {
  async start(start): Promise<void> {
    server = await startServer(start, gateway.call, warn);
    // From here on such an error comes from one client's request, which is no reason to drop the others.
    addEventListener("error", (event) => survive(event, event.error));
    addEventListener("unhandledrejection", (event) => survive(event, event.reason));
  },
  update: (readings, devices) => server.update(readings, devices),
  setUsers: (users) => server.setUsers(users),
  stop: () => server.stop(),
};

const gateway = parentCalls<GatewayCalls>(calls);

const errors = new RefusalLog((line) => gateway.call("log", "warn", line));

/** Only the first line is kept, because the rest may be a dump of a request with its password. */
function warn(message: unknown): void {
  const [line] = stripVTControlCharacters(format(message)).trim().split("\n");
  if (!REPORTED_BY_ACCESS.test(line)) errors.add(line.slice(0, MAX_LIBRARY_MESSAGE_CHARACTERS));
}

function survive(event: Event, error: unknown): void {
  event.preventDefault();
  warn(`a client's request has failed: ${messageOf(error)}`);
}

// The library prints to standard output. Its warnings repeat what the PKI store reports.
setWarningLogger(() => {});
setErrorLogger((_context: unknown, first: unknown) => warn(first));
mendLibrary(warn);
