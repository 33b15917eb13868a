// From a parsed file to a Config, or to all that is wrong with it.

import { dirname, resolve } from "node:path";
import { ConfigError } from "../../input/problem.ts";
import { isRecord, mapAt, type ParsedSource, type Source } from "../../input/source.ts";
import { placeProblems } from "../../input/yaml/quick_source.ts";
import { messagingSettings, uplinkSettings } from "../../pipeline/uplink/mqtt_entry.ts";
import type { UsesPki } from "../../pki/settings.ts";
import { checkDevices } from "./check_devices.ts";
import { Checker } from "./checker.ts";
import { conceal, isQuotableFromAfar } from "./conceal.ts";
import type { Config, Registries } from "./config.ts";
import { fingerprintOf } from "./fingerprint.ts";
import { fleetAccess } from "./fleet_entry.ts";
import { digestAll, type StandIns } from "./named_files.ts";
import { fileSchema, type Sections } from "./schema.ts";
import { type SecuritySettings, securitySettings } from "./security_entries.ts";
import type { ServiceConfig, ServiceRegistry } from "./service_section.ts";

export interface CheckOptions {
  /** Adds the services' checks for faults that would not stop the gateway from starting. */
  isThorough?: boolean;
  /** What the checked configuration would replace. */
  running?: Config;
  isRemote?: boolean;
  /** Whether the fleet's key has signed a change from afar, which may then say what code runs. */
  isSigned?: boolean;
  /** Leaves out a device, a service or the uplink that has faults. It is for a text that is known to have run. */
  isLenient?: boolean;
  standIns?: StandIns;
}

/** Throws a ConfigError with all that is wrong. `text` is what was parsed, and is to stand in `file`. */
export async function checkConfig(
  file: string,
  text: string,
  { source, problems }: ParsedSource,
  registries: Registries,
  { isThorough, running, isRemote, isSigned, isLenient, standIns }: CheckOptions = {},
): Promise<Config> {
  if (source === undefined) throw new ConfigError(file, problems);
  const { drivers, dialects } = registries;
  const mayQuote = (path: string): boolean => !isRemote || isQuotableFromAfar(path, file, running);
  const checker = new Checker(source, problems, (path) => resolve(dirname(file), path), mayQuote, {
    isLenient,
    standIns,
  });
  const refusal = (): ConfigError => new ConfigError(file, conceal(placeProblems(text, source, problems), source));
  const sections = checker.parse(fileSchema(Object.keys(registries.services), dialects), source.value, []);
  const { ports, devices } = await checkDevices(drivers, checker, running !== undefined);
  const parsedServices = await parseServices(registries.services, checker);
  if (sections === undefined || problems.length > 0) throw refusal();

  const services: ServiceConfig[] = [];
  for (const config of parsedServices) {
    const context = checker.contextAt([config.key], config.service.localKeys !== undefined);
    const loaded = await checker.part(config.key, async () => {
      if (config.service.load) config.settings = await config.service.load(config.settings, context, devices, ports);
      if (isThorough && config.settings !== undefined) await config.service.check?.(config.settings, context);
      return config;
    });
    if (loaded !== undefined) services.push(loaded);
  }
  const { gateway, mqtt, store, log, fleet } = sections;
  const security = securitySettings(sections.http, sections.pki, checker.resolvePath);
  checkOwnInstance(security, services, checker);
  const deliveries = devices.map(({ delivery }) => delivery ?? {});
  const config: Config = {
    file,
    text,
    files: await digestAll(checker.deviceFiles(), standIns),
    namedPaths: checker.namedPaths,
    registries,
    fingerprints: new Map(),
    localValues: localValuesOf(parsedServices, source).set("upgrade.publicKey", sections.upgrade?.publicKey).set(
      "fleet.publicKey",
      fleet?.publicKey,
    ),
    log,
    gateway: { ...gateway, stateDir: checker.resolvePath(gateway.stateDir) },
    security,
    upgrade: sections.upgrade,
    uplink: mqtt &&
      await checker.part(
        "mqtt",
        () => uplinkSettings(mqtt, gateway, dialects, checker.contextAt(["mqtt"]), deliveries),
      ),
    leftOut: checker.leftOut,
    messaging: messagingSettings(mqtt, gateway),
    store,
    ports,
    devices,
    services,
  };
  // What is wrong with a file of the mqtt section is reported there alone.
  if (fleet !== undefined && problems.length === 0) {
    const access = await checker.part(
      "fleet",
      () => fleetAccess(fleet, mqtt, gateway.id, checker.contextAt(["fleet"])),
    );
    config.fleet = { group: fleet.group, publicKey: fleet.publicKey, access };
  }
  if (running !== undefined) checkChange(running, config, isRemote === true && !isSigned, checker);
  if (problems.length > 0) throw refusal();
  addFingerprints(config, sections, checker);
  return config;
}

async function parseServices(services: ServiceRegistry, checker: Checker): Promise<ServiceConfig[]> {
  const file = checker.source.value;
  const configs: ServiceConfig[] = [];
  for (const [key, load] of Object.entries(services)) {
    if (!isRecord(file) || !(key in file)) continue;
    const service = await load();
    configs.push({ key, service, settings: checker.parse(service.schema, file[key], [key]) });
  }
  return configs;
}

function checkOwnInstance({ tls }: SecuritySettings, services: ServiceConfig[], checker: Checker): void {
  if (tls === undefined) return;
  for (const { service, settings } of services) {
    if ((settings as Partial<UsesPki> | undefined)?.pki?.instance !== tls.pki.instance) continue;
    const cause = `${service.title} has this instance, and servers do not share trust`;
    checker.report(["http", "tls", "instance"], { cause, fix: "give each its own name" });
  }
}

function localValuesOf(services: ServiceConfig[], source: Source): Map<string, unknown> {
  return new Map(
    services.flatMap(({ key, service: { localKeys = [] } }) =>
      localKeys.map((localKey) => [`${key}.${localKey}`, mapAt(source.value, key)[localKey]] as const)
    ),
  );
}

/** Reports what is valid in itself, but cannot replace what is running. */
function checkChange(running: Config, next: Config, isRemote: boolean, checker: Checker): void {
  if (next.gateway.stateDir !== running.gateway.stateDir) {
    const advice = { cause: "it cannot change while the gateway runs", fix: "stop it, and move the directory" };
    checker.report(["gateway", "stateDir"], advice);
  }
  if (!isRemote) return;
  for (const path of new Set([...running.localValues.keys(), ...next.localValues.keys()])) {
    const values = [running, next].map(({ localValues }) => localValues.get(path));
    // Whoever signs this gateway's builds can run any code on it already, so a fleet under that key gives nothing away.
    const isBuildKey = path === "fleet.publicKey" &&
      values.every((key) => key === undefined || key === running.upgrade?.publicKey);
    if (values[0] === values[1] || isBuildKey) continue;
    checker.report(path.split("."), { cause: "it cannot be changed from afar", fix: "edit the file on the gateway" });
  }
}

/** Each part's fingerprint covers all that it runs by. */
function addFingerprints(config: Config, sections: Sections, checker: Checker): void {
  const { fingerprints, gateway, devices, ports, security } = config;
  const typed = checker.source.value as Record<string, unknown>;
  const identity = fingerprintOf(gateway.account, gateway.id);
  const allDevices = fingerprintOf(...devices.map(({ name, fingerprint }) => name + fingerprint));
  fingerprints.set("gateway", identity);
  fingerprints.set("http", fingerprintOf(sections.http, security.tls && fingerprintOf(typed.pki, identity)));
  fingerprints.set("store", fingerprintOf(config.store));
  fingerprints.set("log", fingerprintOf(config.log));
  if (config.fleet !== undefined) fingerprints.set("fleet", fingerprintOf(typed.fleet, identity));
  for (const { name, fingerprint } of devices) fingerprints.set(`devices.${name}`, fingerprint);
  for (const service of config.services) {
    const { isLive, liveKeys } = service.service;
    const surroundings = isLive ? [ports] : liveKeys ? [typed.pki] : [allDevices, typed.pki];
    const entries = Object.entries(mapAt(typed, service.key)).filter(([key]) => !liveKeys?.includes(key));
    service.fingerprint = fingerprintOf(Object.fromEntries(entries), identity, ...surroundings);
    fingerprints.set(service.key, service.fingerprint);
  }
  if (config.uplink === undefined) return;
  const { announcesDevices = false } = config.registries.dialects[config.messaging.encoding];
  fingerprints.set(
    "mqtt",
    fingerprintOf(
      typed.mqtt,
      config.uplink.cleanSession,
      identity,
      checker.stampsAt("mqtt"),
      announcesDevices && allDevices,
    ),
  );
}
