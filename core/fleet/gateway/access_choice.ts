// Which brokers the fleet's connection tries. A wrong change of what it takes from `mqtt` must not cut the gateway off,
// so until new settings have worked, those of the snapshot that last did are tried too.

import { checkConfig } from "../../gateway/config/check.ts";
import { fingerprintOf } from "../../gateway/config/fingerprint.ts";
import type { FleetAccess } from "../../gateway/config/fleet_entry.ts";
import { mapAt } from "../../input/source.ts";
import { SavedRecord } from "./saved_record.ts";
import type { FleetSurroundings } from "./surroundings.ts";

export class AccessChoice {
  /** By the fingerprint that was looked for. */
  #former: { fingerprint: string; access: FleetAccess | undefined } | undefined;
  #noted: FleetAccess | undefined;
  #record: SavedRecord<{ fingerprint: string }> | undefined;

  constructor(readonly surroundings: FleetSurroundings) {}

  get present(): FleetAccess | undefined {
    return this.surroundings.configuration.gateway.config.fleet?.access;
  }

  isPresent(access: FleetAccess): boolean {
    return access === this.present || fingerprintOf(access) === fingerprintOf(this.present);
  }

  /** The settings that last worked, unless those are the present ones. */
  async former(): Promise<FleetAccess | undefined> {
    const { fingerprint } = (await this.#open())?.content ?? {};
    if (fingerprint === undefined || fingerprint === fingerprintOf(this.present)) return undefined;
    if (this.#former?.fingerprint !== fingerprint) {
      this.#former = { fingerprint, access: await this.#find(fingerprint) };
    }
    return this.#former.access;
  }

  async noteWorking(access: FleetAccess): Promise<void> {
    if (access === this.#noted) return;
    this.#noted = access;
    const [record, fingerprint] = [await this.#open(), fingerprintOf(access)];
    if (record?.content.fingerprint !== fingerprint) await record?.update({ fingerprint }).catch(() => {});
  }

  /** A disk that fails must not keep the gateway from saying so. */
  async #open(): Promise<SavedRecord<{ fingerprint: string }> | undefined> {
    const { config, problems } = this.surroundings.gateway;
    return this.#record ??= await SavedRecord.open(config.gateway.stateDir, "connection", problems).catch(() =>
      undefined
    );
  }

  async #find(fingerprint: string): Promise<FleetAccess | undefined> {
    const { snapshots, thread, gateway: { config: { file, registries } } } = this.surroundings.configuration;
    const load = async (text: string): Promise<FleetAccess | undefined> => {
      const { source } = await thread.call("read", text);
      const value = Object.fromEntries(["gateway", "mqtt", "fleet"].map((key) => [key, mapAt(source!.value, key)]));
      if (Object.keys(value.mqtt).length === 0) delete value.mqtt;
      return (await checkConfig(file, text, { source: { ...source!, value }, problems: [] }, registries)).fleet?.access;
    };
    for await (const { text } of snapshots.readable()) {
      const access = await load(text).catch(() => undefined);
      if (fingerprintOf(access) === fingerprint) return access;
    }
  }
}
