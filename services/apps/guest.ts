// Inside an app's process: loads the module, and runs it when the gateway says so.

import * as nodeModule from "node:module";
import process from "node:process";
import { fileURLToPath, pathToFileURL } from "node:url";
import { messageOf } from "../../core/base/errors.ts";
import { type CallMessage, RemoteCalls } from "../../core/base/remote_calls.ts";
import { endWithParent } from "../../ffi/process.ts";
import type { App } from "./api.ts";
import { type GuestMethods, type HostMethods, type ProcessMethods, reviveForApp } from "./calls.ts";
import { isInside } from "./directory.ts";
import { GuestApp } from "./guest_app.ts";

export function serveGateway(): void {
  endWithParent();
  // A terminal or a service manager signals the whole group, but the gateway ends its apps in good order.
  for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"] as const) Deno.addSignalListener(signal, () => {});
  let main: (app: App) => unknown;
  let app: GuestApp;
  let appsUrl = "";

  const crash = (error: unknown): void => {
    if (!app?.signal.aborted) rpc.call("crashed", describe(error, appsUrl));
  };
  const methods: GuestMethods = {
    async load(directory, file): Promise<unknown> {
      appsUrl = pathToFileURL(`${directory}/`).href;
      confineImports(directory, (path) => rpc.call("loaded", path));
      const module = await import(pathToFileURL(file).href).catch((error) => {
        throw new Error(describe(error, appsUrl));
      });
      main = module.default;
      if (typeof main !== "function") {
        throw new Error('it has no main function. Write "export default function (app) {...}".');
      }
      return module.settings;
    },
    activate(name, settings): void {
      app = new GuestApp(name, settings, rpc);
      Promise.resolve(app).then(main).catch(crash);
    },
    deactivate: () => app.deactivate(),
    event: (handle, event) => app.deliver(handle, event).catch(crash),
    write: (handle, point, value) => app.write(handle, point, value),
    ping: () => {},
  };
  const rpc = new RemoteCalls<HostMethods & ProcessMethods>((message) => process.send!(message), methods, reviveForApp);
  process.on("message", (message) => rpc.receive(message as CallMessage));
  process.on("disconnect", () => Deno.exit());
  process.on("uncaughtException", crash);
  process.on("unhandledRejection", crash);
  rpc.call("ready");
}

function confineImports(directory: string, loaded: (path: string) => void): void {
  nodeModule.registerHooks({
    resolve(specifier, context, next) {
      const resolved = /^(\.|\/|file:)/.test(specifier) || nodeModule.isBuiltin(specifier)
        ? next(specifier, context)
        : undefined;
      if (resolved?.url.startsWith("node:")) return resolved;
      const path = resolved?.url.startsWith("file:") ? fileURLToPath(resolved.url) : undefined;
      if (path === undefined || !isInside(directory, path)) {
        throw new Error(
          `cannot import ${specifier}. An app imports only files in its directory, node: modules and types.`,
        );
      }
      loaded(path);
      return resolved!;
    },
  });
}

/** The message, with the innermost place in the app's own files. */
function describe(error: unknown, appsUrl: string): string {
  // A syntax error comes with an excerpt of the source.
  const message = messageOf(error).replaceAll(appsUrl, "").replace(/\n *\d* *\|.*/g, "").replace(/\n +at /, " at ");
  const frame = (error as Error | undefined)?.stack?.split("\n").find((line) =>
    /^\s+at /.test(line) && line.includes(appsUrl)
  );
  const place = frame?.split(appsUrl)[1].replace(/\)$/, "");
  return place === undefined || message.includes(place) ? message : `${message} (${place})`;
}
