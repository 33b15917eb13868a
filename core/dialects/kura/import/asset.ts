// An asset on the Modbus driver, which becomes a device for each of its units.

import { type AssetChannel, importChannel } from "./channel.ts";
import type { ModbusLink } from "./modbus.ts";
import { type ComponentReader, freeName, type ImportDraft, type Section } from "./reader.ts";

const TIMESTAMP_MODES = {
  NO_TIMESTAMPS: "none",
  PER_CHANNEL: "channel",
  SINGLE_ASSET_GENERATED: "asset",
  SINGLE_DRIVER_GENERATED_MAX: "asset",
  SINGLE_DRIVER_GENERATED_MIN: "asset",
};

export interface ImportedAsset {
  reader: ComponentReader;
  channels: (AssetChannel & { device: string })[];
  /** Their entries in the draft. */
  devices: Section[];
  timestamps: string;
  errors: boolean;
  isOnChange: boolean;
}

/** Its devices send nothing until a wire leads from it to a publisher. */
export function importAsset(reader: ComponentReader, link: ModbusLink, draft: ImportDraft): ImportedAsset {
  const { pid } = reader.component;
  reader.ignore(/^(driver\.pid|asset\.desc|emit\.all\.channels)$/);
  const asset: ImportedAsset = {
    reader,
    channels: [],
    devices: [],
    timestamps: reader.translate("timestamp.mode", TIMESTAMP_MODES) ?? "channel",
    errors: reader.take("emit.errors") === "true",
    isOnChange: reader.take("emit.on.change") === "true",
  };
  if (reader.take("emit.empty.envelopes") !== "false" && asset.isOnChange) {
    reader.note("emit.empty.envelopes", "Sluice sends no message for a poll in which nothing has changed");
  }
  const keysByChannel = Map.groupBy(reader.names.filter((key) => key.includes("#")), (key) => key.split("#")[0]);
  const channels = [...keysByChannel].flatMap(([name, keys]) => {
    if (freeName(name, {}) === name) {
      return importChannel(reader, name, keys.map((key) => key.slice(name.length + 1))) ?? [];
    }
    reader.warn(name, "a point cannot have this name, so the channel is left out");
    return [];
  });
  const units = Map.groupBy(channels, ({ unitId }) => unitId);
  for (const [unitId, own] of units) {
    const device = freeName(units.size === 1 ? pid : `${pid}-${unitId}`, draft.devices);
    asset.channels.push(...own.map((channel) => ({ ...channel, device })));
    asset.devices.push(draft.devices[device] = deviceEntry(asset, link, own));
  }
  if (units.size > 1) {
    reader.note(
      "unit.id",
      `it spans the units ${[...units.keys()].join(", ")}. Each is a device, with messages of its own`,
    );
  }
  return asset;
}

function deviceEntry(
  { reader, timestamps, errors }: ImportedAsset,
  link: ModbusLink,
  channels: AssetChannel[],
): Section {
  const [{ unitId }] = channels;
  const gaps = new Set(channels.map(({ isBit }) => link.maxGaps[isBit ? "bit" : "register"]));
  if (gaps.size > 1) {
    reader.note("minimum.gap.size", "Sluice has one maxGap for bits and registers, and takes the smaller");
  }
  const hasScaledWrites = channels.some(({ point }) =>
    (point.writable || point.readable === false) && (point.scale ?? point.offset)
  );
  if (hasScaledWrites) {
    reader.note("+scale", "writes by ASSET-V1 are not scaled, as in Kura. Those by Sluice's API and servers are");
  }
  return {
    driver: "modbus",
    ...link.keys,
    maxGap: Math.min(...gaps) || undefined,
    unitId,
    broadcast: unitId === "0" ? false : undefined,
    // The wire graph fills these in. They stand here for their place in the file.
    everyMs: undefined,
    topic: undefined,
    qos: undefined,
    retain: undefined,
    report: { when: "never" },
    asset: {
      name: reader.component.pid,
      timestamps,
      errors: errors || undefined,
      rawWrites: hasScaledWrites || undefined,
      types: Object.fromEntries(channels.map(({ name, type }) => [name, type])),
    },
    points: Object.fromEntries(channels.map(({ name, point }) => [name, point])),
  };
}
