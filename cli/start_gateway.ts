import type { Config } from "../core/config/load.ts";
import { Gateway } from "../core/gateway.ts";
import type { Log } from "../core/log.ts";
import { Services } from "../core/services/running.ts";
import { StateDirectory } from "../core/state_directory.ts";
import { Store } from "../core/store/store.ts";
import { createLinks } from "../drivers/links.ts";
import { createApp } from "../http/app.ts";
import { EventStreams } from "../http/event_streams.ts";
import { serveAdminApi } from "../http/server.ts";

export interface RunningGateway {
  gateway: Gateway;
  adminUrl: string | undefined;
  adminToken: string;
  /** Applies what can change while the gateway runs, which is its live services. */
  reload(config: Config): Promise<void>;
  stop(): Promise<void>;
}

/** Wires the store, the drivers, the uplink and the admin API together. No device is touched unless all succeed. */
export async function startGateway(config: Config, log: Log): Promise<RunningGateway> {
  await using cleanUp = new AsyncDisposableStack();
  const state = cleanUp.adopt(new StateDirectory(config.gateway.stateDir), (state) => state.release());
  const adminToken = await state.adminToken();
  // The store's thread starts while this one loads code.
  const [store, links] = await Promise.all([
    Store.open(state.storePath, config.store, log),
    createLinks(config.devices.flatMap(({ address }) => address ?? []), log),
    config.uplink && import("../core/uplink/uplink.ts"),
  ]);
  cleanUp.defer(() => store.close());

  const gateway = await Gateway.create(config, store, links, log);
  const startedServices = cleanUp.use(new AsyncDisposableStack());
  const services = startedServices.use(new Services(gateway, log));
  await services.start(config.services);
  const streams = new EventStreams();
  const server = await serveAdminApi(gateway, createApp(gateway, adminToken, streams, log).fetch, log);
  gateway.start();
  cleanUp.defer(() => gateway.stop());
  // These stop first, so that a write or a message under way is finished and answered.
  cleanUp.use(startedServices.move());
  cleanUp.defer(() => server?.stop());
  cleanUp.defer(() => streams.closeAll());

  const running = cleanUp.move();
  return {
    gateway,
    adminUrl: server?.url,
    adminToken,
    reload: (config) => services.update(config.services),
    stop: () => running.disposeAsync(),
  };
}
