// Gives the imported assets their periods and their topics, from the timers and the publishers that are wired to them.

import { DEFAULT_PRIORITY, MAX_PRIORITY } from "../../../pipeline/store/message.ts";
import { DAY_MS } from "../../../pipeline/devices/device_entry.ts";
import type { ImportedAsset } from "./asset.ts";
import { type ComponentReader, freeName, type ImportDraft, type Section } from "./reader.ts";
import { extrasOf, recordOf, Records, type WireRecord } from "./records.ts";
import { WireGraph } from "./wire_graph.ts";

const DEFAULT_CLOUD_SERVICE = "org.eclipse.kura.cloud.CloudService";
const MIN_WINDOW_MS = 100;

/** A publisher's keys, in Kura 3 and since Kura 4. */
const OLD_KEYS = {
  cloud: "cloud.service.pid",
  appId: "publish.application",
  topic: "publish.topic",
  qos: "publish.qos",
  retain: "publish.retain",
  priority: "publish.priority",
  isControl: "publish.control.messages",
};
const NEW_KEYS: typeof OLD_KEYS = {
  cloud: "cloud.endpoint.service.pid",
  appId: "appId",
  topic: "app.topic",
  qos: "qos",
  retain: "retain",
  priority: "priority",
  isControl: "message.type",
};

/** `isImportedCloud` takes the pid of a cloud service. */
export function importWires(
  readers: readonly ComponentReader[],
  assets: readonly ImportedAsset[],
  draft: ImportDraft,
  isImportedCloud: (pid: string) => boolean,
): void {
  const graph = new WireGraph(readers);
  const records = new Records(graph, new Map(assets.map((asset) => [asset.reader, asset])));
  const timed = new Set(assets.filter((asset) => schedule(asset, graph)));
  const published = new Set<ImportedAsset>();
  for (const publisher of readers.filter((reader) => reader.isA("CloudPublisher"))) {
    for (const record of records.into(publisher)) {
      if (record.values.size === 0 || !record.assets.every((asset) => timed.has(asset))) continue;
      const delivery = deliveryOf(publisher, record, graph, draft, isImportedCloud);
      if (delivery === undefined) continue;
      publish(publisher, record, delivery, draft);
      for (const asset of record.assets) published.add(asset);
    }
  }
  for (const { reader } of timed.difference(published)) {
    reader.warn("wires", "none leads to a publisher that is imported, so it sends nothing. Remove its report to send");
  }
}

/** Returns whether a timer drives it. */
function schedule({ reader, devices, channels }: ImportedAsset, graph: WireGraph): boolean {
  const upstream = graph.upstreamOf(reader);
  const timers = upstream.filter((each) => each.isA("Timer"));
  const sources = upstream.filter((each) => !each.isA("Timer") && !each.isA("Fifo")).map(({ component }) =>
    component.pid
  );
  const isWritten = channels.some(({ point }) => point.writable || point.readable === false);
  if (sources.length > 0) {
    const writes = isWritten ? "Whatever Kura wrote to it from there is no longer written, and " : "";
    reader.warn(
      "wires",
      `it is fed by ${sources.join(", ")}. ${writes}${writes ? "only" : "Only"} a timer starts a poll`,
    );
  }
  const everyMs = Math.min(DAY_MS, ...timers.map((timer) => graph.periodMsOf(timer)));
  if (timers.length > 1) reader.note("wires", `${timers.length} timers drive it. Sluice keeps to the fastest`);
  if (timers.length === 0 && devices.length > 0) {
    reader.note("wires", "no timer drives it, so it sends nothing. It is read on request, at the start and once a day");
  }
  for (const device of devices) device.everyMs = everyMs;
  return timers.length > 0;
}

/** The keys of a device that say where its messages go. */
function deliveryOf(
  wired: ComponentReader,
  { values, extras, assets }: WireRecord,
  graph: WireGraph,
  draft: ImportDraft,
  isImportedCloud: (pid: string) => boolean,
): Section | undefined {
  const target = wired.take("CloudPublisher.target");
  const publisher = target === undefined ? wired : graph.component(/kura\.service\.pid=([^)]*)/.exec(target)?.[1]);
  if (publisher === undefined) return void wired.warn("CloudPublisher.target", "the snapshot lacks that publisher");
  const keys = target === undefined ? OLD_KEYS : NEW_KEYS;
  if (!publisher.isA("CloudPublisher") || !isImportedCloud(publisher.take(keys.cloud) ?? DEFAULT_CLOUD_SERVICE)) {
    publisher.ignore(/./);
    return void publisher.warn(
      keys.cloud,
      "its cloud connection is not the imported one, so its messages are not sent",
    );
  }
  const appTopic = publisher.has(keys.topic) ? publisher.take(keys.topic) : "A1/$assetName";
  // Kura puts in the value of each metric that the record has, and leaves any other as it stands.
  const filled = appTopic?.replace(/\$([^\s/]+)/g, (whole, name) => {
    if (name === "assetName" && extras.has(name)) return assets.at(-1)!.reader.component.pid;
    if (values.has(name) || extras.has(name)) {
      publisher.warn(keys.topic, `Sluice cannot fill in ${whole}, and sends it as it stands`);
    }
    return whole;
  });
  const prefix = /^(true|control)$/i.test(publisher.take(keys.isControl) ?? "")
    ? draft.mqtt?.controlPrefix ?? "$EDC"
    : "";
  const priority = Math.min(Number(publisher.take(keys.priority) ?? DEFAULT_PRIORITY), MAX_PRIORITY);
  wired.ignore(/^remove\.body\.from\.metrics$/);
  if (wired.take("set.body.from.property")) {
    wired.warn("set.body.from.property", "Sluice sends the metric, and no body");
  }
  const hasPosition = (wired.take("publish.position") ?? "none") !== "none";
  if (hasPosition) {
    wired.note("publish.position", "Sluice sends all that it knows of the position, and none without a fix");
  }
  return {
    topic: [prefix, "{account}/{id}", publisher.take(keys.appId) ?? "W1", filled].filter(Boolean).join("/"),
    qos: publisher.take(keys.qos) ?? 0,
    retain: publisher.take(keys.retain) === "true" || undefined,
    priority: priority >= 0 && priority !== DEFAULT_PRIORITY ? priority : undefined,
    attachPosition: hasPosition || undefined,
  };
}

/** An asset's devices send its first plain record themselves. Any other record is a computed device. */
function publish(publisher: ComponentReader, record: WireRecord, delivery: Section, draft: ImportDraft): void {
  const { values, extras, assets, window } = record;
  const asset = assets.at(-1)!;
  const report = asset.isOnChange ? { when: "change" } : undefined;
  const isPlain = assets.length === 1 && values.values().every(({ isChannel }) => isChannel);
  if (isPlain && asset.devices.every(({ topic }) => topic === undefined)) {
    const whole = recordOf(asset);
    const omit = [...whole.values.keys(), ...whole.extras].filter((name) => !values.has(name) && !extras.has(name));
    for (const device of asset.devices) Object.assign(device, delivery, { report, asset: { ...device.asset!, omit } });
    return;
  }
  const [first] = values.keys();
  const hasExtras = extras.size > (extras.has("assetName") ? 1 : 0);
  const settings = hasExtras ? asset : { ...asset, timestamps: "none", errors: false };
  const made = new Set(extrasOf(settings, values));
  const lacking = [...extras.difference(made)];
  if (lacking.length > 0) publisher.note("wires", `Sluice does not send ${lacking.join(", ")}`);
  const windowMs = window && window.samples * (asset.devices[0].everyMs as number);
  const everyMs = windowMs && Math.min(DAY_MS, Math.max(MIN_WINDOW_MS, windowMs));
  if (everyMs !== windowMs) publisher.warn("wires", `its window of ${windowMs} ms becomes one of ${everyMs} ms`);
  draft.devices[freeName(publisher.component.pid, draft.devices)] = {
    driver: "computed",
    ...delivery,
    report: window ? { when: "window", everyMs, stats: window.statistic } : report,
    asset: {
      name: extras.has("assetName") ? asset.reader.component.pid : undefined,
      listed: false,
      timestamps: settings.timestamps,
      errors: settings.errors || undefined,
      types: Object.fromEntries([...values].map(([name, { type }]) => [name, type])),
      rename: window && { [`${first}_${window.statistic}`]: first },
      omit: [...made.difference(extras.union(new Set(["assetName"]))), ...window ? ["window_partial"] : []],
    },
    points: Object.fromEntries([...values].map(([name, { expr, unit }]) => [name, { expr, unit }])),
  };
}
