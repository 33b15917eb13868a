// Reads only the keys that a command needs to work on a stopped gateway's store. The rest of the file may name
// variables that only the service has, or files that are gone.

import * as v from "valibot";
import { choice, name, text } from "../core/input/fields.ts";
import { ConfigError, type KeyPath } from "../core/input/problem.ts";
import { isRecord, mapAt } from "../core/input/source.ts";
import { section } from "../core/input/structure.ts";
import { placeProblems } from "../core/input/yaml/quick_source.ts";
import { readSource } from "../core/input/yaml/read_source.ts";
import { commonDeviceEntries } from "../core/pipeline/devices/device_entry.ts";
import { qos, topicTemplate } from "../core/pipeline/publish/fields.ts";
import type { Delivery, MessagingSettings } from "../core/pipeline/publish/messaging.ts";
import type { Identity } from "../core/pipeline/publish/topic.ts";
import type { StoreSettings } from "../core/pipeline/store/capacity.ts";
import { messagingSettings, type MqttEntry } from "../core/pipeline/uplink/mqtt_entry.ts";
import { Checker } from "../core/gateway/config/checker.ts";
import { conceal } from "../core/gateway/config/conceal.ts";
import type { Registries } from "../core/gateway/config/config.ts";
import { readConfigText } from "../core/gateway/config/load.ts";
import { storeEntry } from "../core/gateway/config/schema.ts";

// A command may take as much memory to read the file as a start does.
const MEMORY_SHARE = 0.7;

/** What gives stored readings their topics, their QoS and the names of their metrics. */
export interface Shaping {
  identity: Identity;
  messaging: MessagingSettings;
  devices: { name: string; delivery: Delivery }[];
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
    const { retain, asset } = commonDeviceEntries(0);
    const devices: Shaping["devices"] = [];
    for (const [device, entry] of Object.entries(mapAt(tree, "devices"))) {
      const driverName = isRecord(entry) ? `${entry.driver}` : "";
      const driver = Object.hasOwn(drivers, driverName) ? await drivers[driverName]() : undefined;
      // A driver that decides on the delivery has its own meaning for `topic`.
      const topic = driver?.delivery ? v.optional(text("a topic", 4096), "data") : v.optional(topicTemplate);
      const keys = read(["devices", device], { topic, qos: v.optional(qos()), retain, asset });
      devices.push({ name: device, delivery: { ...driver?.delivery?.(keys) ?? keys, asset: keys.asset } });
    }
    return { identity, messaging, devices };
  });
}

/** The keys of the mqtt section that show in an export. */
function shapingEntries(dialects: Registries["dialects"]): v.ObjectEntries {
  const aliases = Object.entries(dialects).flatMap(([key, { aliases = [] }]) => aliases.map((alias) => [alias, key]));
  return {
    encoding: v.optional(choice(Object.keys(dialects), Object.fromEntries(aliases))),
    qos: v.optional(qos()),
    topic: v.optional(topicTemplate),
    idMetric: v.optional(name()),
  };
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
