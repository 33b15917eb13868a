// The back office. It reads what the broker has passed on, with no code of the gateway's.

import { gunzipSync } from "node:zlib";
import { firstName } from "./names.ts";

/** A message's fields by number. A varint is a bigint, and anything else is its bytes. */
function protobufFields(bytes) {
  const fields = {};
  let at = 0;
  const varint = () => {
    if (bytes[at] < 128) return bytes[at++];
    let value = 0n;
    for (let shift = 0n;; shift += 7n) {
      value |= BigInt(bytes[at] & 127) << shift;
      if (bytes[at++] < 128) return Number(BigInt.asIntN(64, value));
    }
  };
  while (at < bytes.length) {
    const tag = varint();
    const length = [undefined, () => 8, varint, undefined, undefined, () => 4][tag & 7]?.();
    (fields[tag >> 3] ??= []).push(length === undefined ? varint() : bytes.subarray(at, at += length));
  }
  return fields;
}

const unzipped = (bytes) => bytes[0] === 0x1f && bytes[1] === 0x8b ? gunzipSync(bytes) : bytes;

/** The default topic is a/g/DEVICE/SUBTOPIC, and a device's own is own/DEVICE/SUBTOPIC in capitals. */
function placeOf(topic) {
  const [, device, ownDevice, subtopic] = /^(?:a\/g\/([^/$]+)|own\/([^/]+))\/([^/]+)$/.exec(topic) ?? [];
  return subtopic && { device: device ?? ownDevice.toLowerCase(), subtopic };
}

/** Takes apart metrics that are named under their subtopic. */
function bySubtopic(metrics, pattern) {
  const [, subtopic = "data"] = pattern.exec(Object.keys(metrics)[0]) ?? [];
  const named = Object.entries(metrics).map(([name, value]) => [name.replace(pattern, ""), value]);
  return { subtopic, metrics: Object.fromEntries(named) };
}

const READERS = {
  json(topic, payload) {
    if (topic === "a/g/batch") return JSON.parse(unzipped(payload)).map((each) => ({ ...each, subtopic: "data" }));
    return placeOf(topic) ? [{ ...placeOf(topic), ...JSON.parse(payload) }] : [];
  },

  kura(topic, payload) {
    if (!placeOf(topic)) return [];
    const { 1: [sentOn], 5000: metrics = [] } = protobufFields(unzipped(payload));
    const named = metrics.map(protobufFields).map(({ 1: [name], 2: [type], ...values }) => {
      const [value] = values[3 + type];
      const read = [() => value.readDoubleLE(), () => value.readFloatLE(), () => value, () => value, () => value === 1];
      return [`${name}`, read[type] ? read[type]() : `${value}`];
    });
    return [{ ...placeOf(topic), sentOn, metrics: Object.fromEntries(named) }];
  },

  plain(topic, payload) {
    const [place, text] = [placeOf(topic), `${payload}`];
    if (!place) return [];
    if (text.startsWith("{")) return [{ ...place, ...JSON.parse(text) }];
    const value = text === "" ? null : /^(true|false|-?\d[\d.e+-]*)$/.test(text) ? JSON.parse(text) : text;
    return [{ device: place.device, subtopic: "data", metrics: { [place.subtopic]: value } }];
  },

  thingsboard(topic, payload) {
    if (topic !== "v1/gateway/telemetry") return [];
    return Object.entries(JSON.parse(payload)).flatMap(([device, entries]) =>
      entries.map(({ ts, values }) => ({
        device,
        sentOn: ts,
        ...bySubtopic(values, /^(alarm|adjustment|interval|counts|faults|stops|store|problems)_/),
      }))
    );
  },

  sparkplug(topic, payload, births) {
    const [, , type, , device] = topic.split("/");
    // As Tahu's host does, it forgets aliases only here.
    if (type === "NBIRTH") births.aliases = new Set();
    if (type !== "DBIRTH" && type !== "DDATA") return [];
    const given = (protobufFields(payload)[2] ?? []).map(protobufFields);
    if (type === "DBIRTH") births.set(device, new Map());
    const birth = births.get(device);
    const [metrics, units] = [{}, {}];
    for (const { 1: name, 2: alias, 4: datatype, 7: isNull, 9: properties, ...values } of given) {
      const { 1: keys = [], 2: settings } = properties ? protobufFields(properties[0]) : {};
      const property = (key) => {
        const index = keys.findIndex((each) => `${each}` === key);
        return index < 0 ? undefined : `${protobufFields(settings[index])[8]}`;
      };
      const key = alias?.[0] ?? `${name}`;
      if (type === "DBIRTH" && alias && births.aliases.has(key)) throw new Error(`${topic} repeats the alias ${key}`);
      if (type === "DBIRTH") births.aliases.add(key);
      if (type === "DBIRTH") birth.set(key, { name: `${name}`, datatype: datatype[0], unit: property("engUnit") });
      const declared = birth.get(key);
      if (declared === undefined) throw new Error(`${topic} has the metric ${key}, which no birth has declared`);
      units[declared.name] = declared.unit;
      if (isNull) metrics[`${declared.name}_error`] = property("reason");
      else if (values[10]) metrics[declared.name] = declared.datatype <= 3 ? values[10][0] | 0 : values[10][0];
      else if (values[13] ?? values[12]) {
        metrics[declared.name] = values[13]?.[0].readDoubleLE() ?? values[12][0].readFloatLE();
      } else metrics[declared.name] = values[11]?.[0] ?? (values[14] ? values[14][0] === 1 : `${values[15]}`);
    }
    const subtopic = type === "DBIRTH" ? { subtopic: "birth", metrics } : bySubtopic(metrics, /^(\w+)\//);
    const alarms = Object.entries(metrics).filter(([name]) => name.startsWith("alarms/") && !given[0][5]?.[0]);
    return [{ device, sentOn: given[0]?.[3][0], units, liveAlarms: Object.fromEntries(alarms), ...subtopic }];
  },
};

export class Consumer {
  /** As `{ atMs, topic, device, subtopic, sentOn, metrics, units }`, in the order of their arrival. */
  readonly reports = [];
  /** What a new subscriber would get, by topic. */
  readonly retained = new Map();

  constructor(encoding, delivered) {
    const births = new Map();
    for (const { topic, payload, retain, atMs } of delivered) {
      if (retain && payload.length > 0) this.retained.set(topic, `${payload}`);
      else if (retain) this.retained.delete(topic);
      for (const report of READERS[encoding](topic, payload, births)) this.reports.push({ ...report, atMs, topic });
    }
  }

  /** The reports of a device under any of its names. */
  from(device, subtopic = "data") {
    return this.reports.filter((report) => report.subtopic === subtopic && firstName(report.device) === device);
  }

  /** The good values of a metric under any of its names, each with its report. */
  valuesOf(device, name) {
    return this.from(device).flatMap((report) =>
      Object.entries(report.metrics).filter(([key, value]) => firstName(key) === name && value !== null)
        .map(([, value]) => ({ ...report, value }))
    );
  }

  /** By "device/subtopic/metric", the last of each. A Sparkplug birth takes the place of all that its device has sent. */
  lastValues() {
    const last = new Map();
    for (const { device, subtopic, metrics } of this.reports) {
      if (subtopic === "birth") { for (const key of last.keys()) if (key.startsWith(`${device}/`)) last.delete(key); }
      for (const [name, value] of Object.entries(metrics)) {
        last.set(`${device}/${subtopic === "birth" ? "data" : subtopic}/${name}`, value);
      }
    }
    return last;
  }
}
