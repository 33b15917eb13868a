// Reads only the keys that a command needs to work on a stopped gateway's store. The rest of the file may name
// variables that only the service has, or files that are gone.

import * as v from "valibot";
import { name, text } from "../../input/fields.ts";
import { ConfigError, type KeyPath } from "../../input/problem.ts";
import { isRecord, mapAt } from "../../input/source.ts";
import { section } from "../../input/structure.ts";
import { placeProblems } from "../../input/yaml/quick_source.ts";
import { readSource } from "../../input/yaml/read_source.ts";
import { commonDeviceEntries } from "../../pipeline/devices/device_entry.ts";
import { topicTemplate } from "../../pipeline/publish/fields.ts";
import type { Delivery, MessagingSettings } from "../../pipeline/publish/messaging.ts";
import type { Identity } from "../../pipeline/publish/topic.ts";
import type { StoreSettings } from "../../pipeline/store/capacity.ts";
import { messagingSettings, type MqttEntry, shapingEntries } from "../../pipeline/uplink/mqtt_entry.ts";
import { Checker } from "./checker.ts";
import { conceal } from "./conceal.ts";
import type { Registries } from "./config.ts";
import { MEMORY_SHARE, readConfigText } from "./load.ts";
import { storeEntry } from "./schema.ts";

/** What gives stored readings their topics, their QoS and the names of their metrics. */
export interface Shaping {
  identity: Identity;
  messaging: MessagingSettings;
  /** By device. */
  deliveries: Map<string, Delivery>;
}

/** Checks some keys of the map at a path, or throws. Its other keys are ignored, whatever is wrong with them. */
type ReadKeys = <Entries extends v.ObjectEntries>(
  path: KeyPath,
  entries: Entries,
) => v.InferOutput<v.ObjectSchema<Entries, undefined>>;

export function loadStoreSettings(file: string): Promise<StoreSettings> {
  return loadKeys(file, (read) => read([], { store: v.optional(storeEntry, {}) }).store);
}

export function loadShaping(file: string, { drivers, dialects }: Registries): Promise<Shaping> {
  return loadKeys(file, async (read, tree) => {
    const identity = read(["gateway"], { account: name(), id: name() });
    const messaging = messagingSettings(read(["mqtt"], shapingEntries(dialects)) as MqttEntry, identity);
    const { qos, retain, asset } = commonDeviceEntries(0);
    const deliveries = new Map<string, Delivery>();
    for (const [device, entry] of Object.entries(mapAt(tree, "devices"))) {
      const driverName = isRecord(entry) ? `${entry.driver}` : "";
      const driver = Object.hasOwn(drivers, driverName) ? await drivers[driverName]() : undefined;
      // A driver that decides on the delivery has its own meaning for `topic`.
      const topic = driver?.delivery ? v.optional(text("a topic", 4096), "data") : v.optional(topicTemplate);
      const keys = read(["devices", device], { topic, qos, retain, asset });
      deliveries.set(device, { ...driver?.delivery?.(keys) ?? keys, asset: keys.asset });
    }
    return { identity, messaging, deliveries };
  });
}

/** Throws a ConfigError if the file cannot be parsed, or a key that `use` reads is wrong. */
async function loadKeys<Result>(
  file: string,
  use: (read: ReadKeys, tree: unknown) => Result | Promise<Result>,
): Promise<Result> {
  const fileText = await readConfigText(file);
  const { source, problems } = readSource(fileText, (name) => Deno.env.get(name), MEMORY_SHARE);
  if (source === undefined) throw new ConfigError(file, problems);
  const checker = new Checker(source, [], (path) => path, () => true);
  const read = (path: KeyPath, entries: v.ObjectEntries): Record<string, unknown> => {
    const typed = path.reduce((parent: unknown, key) => mapAt(parent, `${key}`), source.value);
    const isWanted = (at: KeyPath): boolean =>
      path.every((key, depth) => at[depth] === key) && Object.hasOwn(entries, at[path.length]);
    checker.problems.push(...problems.filter((problem) => isWanted(problem.path)));
    const wanted = Object.entries(isRecord(typed) ? typed : {}).filter(([key]) => Object.hasOwn(entries, key));
    const values = checker.parse(section(entries), Object.fromEntries(wanted), path);
    if (values !== undefined && checker.problems.length === 0) return values;
    throw new ConfigError(file, conceal(placeProblems(fileText, source, checker.problems), source));
  };
  return await use(read as ReadKeys, source.value);
}
