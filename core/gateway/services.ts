import type { Log } from "../base/log.ts";
import type { ServiceConfig } from "./config/service_section.ts";
import type { Gateway } from "./gateway.ts";
import type { Service } from "./service.ts";

/** Keeps `gateway.services` in line with the configuration. Its methods are called one at a time. */
export class Services implements AsyncDisposable {
  readonly #running = new Map<string, ServiceConfig>();

  constructor(readonly gateway: Gateway, readonly log: Log) {}

  /** Stops those that cannot go on under `configs`. With `isEverythingNew`, that is all but those that outlast the devices. */
  async stopOutdated(configs: readonly ServiceConfig[], isEverythingNew = false): Promise<void> {
    for (const [key, { service, fingerprint }] of [...this.#running].reverse()) {
      const next = configs.find((config) => config.key === key);
      const canGoOn = isEverythingNew ? service.outlastsDevices : service.isLive || next?.fingerprint === fingerprint;
      if (next !== undefined && canGoOn) continue;
      const running = this.gateway.services.get(key)!;
      this.#running.delete(key);
      this.gateway.services.delete(key);
      await running.stop();
    }
  }

  /** Starts it unless it is running, and updates a live one. */
  async startOrUpdate(config: ServiceConfig): Promise<void> {
    const { key, service, settings } = config;
    const { services } = this.gateway;
    if (this.#running.has(key)) await services.get(key)!.update?.(settings);
    else services.set(key, await (service as Service).start(settings, this.gateway, this.log));
    this.#running.set(key, config);
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.stopOutdated([]);
  }
}
