// Kura's MqttDataTransport, DataService and CloudService.

import type { ComponentReader, ImportDraft, Section } from "./reader.ts";

export const PASSWORD_VARIABLE = "MQTT_PASSWORD";
const KURA_WILL_TOPIC = "$EDC/#account-name/#client-id/MQTT/LWT";
const SECONDS = { SECONDS: 1, MINUTES: 60, HOURS: 3600, DAYS: 86_400 };

export function importTransport(reader: ComponentReader, draft: ImportDraft): void {
  const [account, clientId] = [reader.take("topic.context.account-name"), reader.take("client-id")];
  if (clientId === undefined) reader.warn("client-id", "Kura used the MAC address. Write that as gateway.id");
  draft.gateway = { account: account ?? "account-name", id: clientId?.replace(/[/+#.]/g, "-") ?? "gateway" };
  const [url, username] = [reader.take("broker-url"), reader.take("username")];
  const hasPassword = reader.take("password") !== undefined && username !== undefined;
  if (hasPassword) reader.warn("password", `secrets are not copied. Set the environment variable ${PASSWORD_VARIABLE}`);
  if (/\/\/[^/]*@/.test(url ?? "")) reader.warn("broker-url", "the credentials in it are not copied");
  if (/^(mqtts|wss|ssl)/i.test(url ?? "")) {
    reader.note("broker-url", "Kura's key store is not copied. Give a private CA or a client certificate in mqtt.tls");
  }
  const will = {
    topic: reader.take("lwt.topic"),
    payload: reader.take("lwt.payload"),
    qos: reader.take("lwt.qos"),
    retain: reader.take("lwt.retain"),
  };
  const isUsualWill = will.topic === KURA_WILL_TOPIC && !will.payload && !Number(will.qos) && will.retain !== "true";
  draft.mqtt = {
    url: url?.replace(/\/\/[^/]*@/, "//"),
    username,
    password: hasPassword ? PASSWORD_VARIABLE : undefined,
    version: reader.translate("protocol-version", { 4: undefined }),
    // Kura's default, unless a CloudService says otherwise.
    encoding: "kura",
    gzip: true,
    keepAliveSeconds: reader.takeWithin("keep-alive", 1, 65_535),
    cleanSession: reader.take("clean-session"),
    will: will.topic === undefined || isUsualWill ? undefined : will,
  };
}

export function importDataService(reader: ComponentReader, draft: ImportDraft): void {
  const milliseconds = (name: string): number | undefined => Number(reader.take(name)) * 1000 || undefined;
  const autoConnect = reader.take("connect.auto-on-startup");
  if (autoConnect === "false") {
    reader.warn(
      "connect.auto-on-startup",
      "it is off, so Sluice too waits to be asked. Remove mqtt.autoConnect to connect",
    );
  }
  draft.store = { maxMessages: reader.take("store.capacity") };
  Object.assign(draft.mqtt ?? {}, {
    autoConnect,
    maxReconnectDelayMs: milliseconds("connect.retry-interval"),
    maxInFlight: reader.take("in-flight-messages.max-number"),
    congestionTimeoutMs: milliseconds("in-flight-messages.congestion-timeout"),
    republishInFlight: reader.take("in-flight-messages.republish-on-new-session"),
    rateLimit: rateLimit(reader),
  });
}

function rateLimit(reader: ComponentReader): Section | undefined {
  const isOn = reader.take("enable.rate.limit") === "true";
  const perSecond = Number(reader.take("rate.limit.average") ?? 1) /
    (reader.translate("rate.limit.time.unit", SECONDS) ?? 1);
  const burst = reader.take("rate.limit.burst.size") ?? "1";
  if (!isOn || perSecond !== 1 || burst !== "1") return isOn ? { perSecond, burst } : undefined;
  reader.note(
    "enable.rate.limit",
    "Kura's default of one message a second is left out, since a backlog would never drain",
  );
}

export function importCloudService(reader: ComponentReader, draft: ImportDraft): void {
  const encoding = reader.translate("payload.encoding", { "kura-protobuf": "kura", "simple-json": "json" }) ?? "kura";
  const [gzip, customName] = [reader.take("encode.gzip"), reader.take("device.custom-name")];
  Object.assign(draft.mqtt ?? {}, {
    encoding,
    gzip: encoding === "kura" ? gzip ?? true : undefined,
    controlPrefix: reader.take("topic.control-prefix"),
    displayName: reader.translate("device.display-name", { custom: customName }),
    commands: reader.translate("enable.default.subscriptions", { true: undefined, false: false }),
  });
}
