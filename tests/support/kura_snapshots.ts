// Snapshots in the forms that Kura 3, 4 and 5 export.

import { importSnapshot } from "../../core/dialects/kura/import/snapshot.ts";
import { loadConfigText } from "../../core/gateway/config/load.ts";
import { parseXml } from "../../core/input/xml/parse.ts";
import { REGISTRIES } from "../../cli/registries.ts";

const TYPES = { string: "String", number: "Integer", boolean: "Boolean" };

/** Takes the properties of each component, by pid. */
export function snapshotXml(components) {
  const escape = (text) => `${text}`.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll('"', "&quot;");
  const property = ([name, value]) =>
    `<esf:property array="false" encrypted="false" name="${escape(name)}" type="${TYPES[typeof value]}">` +
    `<esf:value>${escape(value)}</esf:value></esf:property>`;
  const component = ([pid, properties]) => {
    const given = Object.entries({ "kura.service.pid": pid, ...properties }).filter(([, value]) => value !== undefined);
    return `<esf:configuration pid="${escape(pid)}"><esf:properties>${
      given.map(property).join("\n")
    }</esf:properties></esf:configuration>`;
  };
  return `<?xml version="1.0" encoding="UTF-8"?>
<esf:configurations xmlns:esf="http://eurotech.com/esf/2.0">${
    Object.entries(components).map(component).join("\n")
  }</esf:configurations>`;
}

export async function imported(components) {
  const check = (text) => loadConfigText("sluice.yaml", text, REGISTRIES, () => "password");
  const { yaml, notes } = await importSnapshot(parseXml(snapshotXml(components)), check);
  return { yaml, notes: notes.join("\n"), config: await check(yaml) };
}

export const cloud = (url, transport = {}) => ({
  "org.eclipse.kura.provisioning.ProvisioningService": { "broker-url": "mqtt://127.0.0.1:1/" },
  "org.eclipse.kura.core.data.transport.mqtt.MqttDataTransport": {
    "broker-url": url,
    "topic.context.account-name": "acme",
    "client-id": "gw1",
    "keep-alive": 30,
    "clean-session": true,
    ...transport,
  },
  "org.eclipse.kura.data.DataService": { "connect.auto-on-startup": true, "store.capacity": 1000 },
  "org.eclipse.kura.cloud.CloudService": { "encode.gzip": true, "topic.control-prefix": "$EDC" },
});

export const wire = (kind, properties = {}) => ({
  "service.factoryPid": `org.eclipse.kura.wire.${kind}`,
  ...properties,
});

export const timer = (interval, unit = "SECONDS") =>
  wire("Timer", {
    type: "SIMPLE",
    "simple.interval": interval,
    "simple.time.unit": unit,
    "cron.interval": "0/10 * * * * ?",
  });

export const modbusDriver = (port, properties = {}) => ({
  "service.factoryPid": "org.eclipse.kura.driver.modbus",
  "access.type": "TCP",
  "modbus.tcp-udp.ip": "127.0.0.1",
  "modbus.tcp-udp.port": port,
  "modbus.rtu.port.name": "/dev/ttyUSB0",
  "modbus.timeout": 5,
  "modbus.transaction.retry": 3,
  ...properties,
});

/** Each channel is its mode, value type, table, address and further keys. Its driver is "plc". */
export const asset = (channels, properties = {}) =>
  wire("WireAsset", {
    "driver.pid": "plc",
    ...properties,
    ...Object.fromEntries(
      Object.entries(channels).flatMap(([name, [mode, type, table, address, more]]) =>
        Object.entries({
          "+name": name,
          "+type": mode,
          "+value.type": type,
          "unit.id": 1,
          "primary.table": table,
          "memory.address": address,
          ...more,
        }).map(([key, value]) => [`${name}#${key}`, value])
      ),
    ),
  });

/** Each wire is "emitter>receiver", and then perhaps ">port". */
export const graph = (...wires) => ({
  "org.eclipse.kura.wire.graph.WireGraphService": {
    WireGraph: JSON.stringify({
      components: [],
      wires: wires.map((each) => each.split(">")).map(([emitter, receiver, port = 0]) => ({
        emitter,
        emitterPort: 0,
        receiver,
        receiverPort: Number(port),
      })),
    }),
  },
});

/** The two components that a publisher is since Kura 4. */
export const publisher = (pid, properties = {}) => ({
  [pid]: wire("CloudPublisher", {
    "CloudPublisher.target": `(kura.service.pid=${pid}.cloud)`,
    "publish.position": "none",
  }),
  [`${pid}.cloud`]: {
    "service.factoryPid": "org.eclipse.kura.cloud.publisher.CloudPublisher",
    "cloud.endpoint.service.pid": "org.eclipse.kura.cloud.CloudService",
    appId: "W1",
    "app.topic": "A1/$assetName",
    qos: 0,
    retain: false,
    "message.type": "data",
    priority: 7,
    ...properties,
  },
});
