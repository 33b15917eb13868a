import type { Gateway } from "../gateway.ts";
import type { Log } from "../log.ts";
import { Turns } from "../turns.ts";
import type { ServiceConfig } from "./service.ts";

/** Keeps `gateway.services` in line with the configuration. */
export class Services implements AsyncDisposable {
  readonly #liveKeys = new Set<string>();
  readonly #turns = new Turns();
  #isStopped = false;

  constructor(readonly gateway: Gateway, readonly log: Log) {}

  async start(configs: readonly ServiceConfig[]): Promise<void> {
    for (const { key, service, settings } of configs) {
      this.gateway.services.set(key, await service.start(settings, this.gateway, this.log));
      if (service.isLive) this.#liveKeys.add(key);
    }
  }

  /** Starts, updates and stops the live ones. The others stay as they are. */
  update(configs: readonly ServiceConfig[]): Promise<void> {
    const { services } = this.gateway;
    return this.#turns.take(async () => {
      if (this.#isStopped) return;
      for (const key of this.#liveKeys) {
        const config = configs.find((config) => config.key === key);
        await (config ? services.get(key)!.update?.(config.settings) : services.get(key)!.stop());
        if (config === undefined && services.delete(key)) this.#liveKeys.delete(key);
      }
      await this.start(configs.filter(({ key, service }) => service.isLive && !services.has(key)));
    });
  }

  [Symbol.asyncDispose](): Promise<void> {
    this.#isStopped = true;
    return this.#turns.take(async () => {
      await using stopping = new AsyncDisposableStack();
      for (const service of this.gateway.services.values()) stopping.defer(() => service.stop());
    });
  }
}
