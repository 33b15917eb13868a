import * as v from "valibot";
import type { Endpoint } from "../link/address.ts";
import { endpoint, type Field, field, flag, integer, name, Objection, path, readEndpoint, text } from "./fields.ts";
import { portEntry } from "./port_entry.ts";
import { namedMap, notInThisVersion, section } from "./structure.ts";

export const MAX_DEVICES = 1000;

interface BrokerUrl {
  broker: Endpoint;
  username?: string;
  password?: string;
}

function readBrokerUrl(typed: string): BrokerUrl | Objection | undefined {
  const match = /^(\w+):\/\/(?:([^:@/]+)(?::([^/]*))?@)?([^/@]+)\/?$/.exec(typed.trim());
  if (match === null) return undefined;
  const [, scheme, ...rest] = match;
  if (/^(mqtts|ssl|tls|wss?)$/i.test(scheme)) {
    return new Objection("this version of Sluice has no TLS or WebSocket", "use mqtt://, through a VPN or a tunnel");
  }
  const broker = /^(mqtt|tcp)$/i.test(scheme) ? readEndpoint(rest[2], 1883) : undefined;
  try {
    const [username, password] = rest.slice(0, 2).map((part) => part && decodeURIComponent(part));
    return broker && { broker, username, password };
  } catch {
    return new Objection("a % in the URL is not followed by two hex digits", "use the keys username and password");
  }
}

function isLoopback({ hostname }: Endpoint): boolean {
  return hostname === "localhost" || hostname === "::1" || /^127(\.\d+){3}$/.test(hostname);
}

const gateway = section({
  account: name(),
  id: name(),
  stateDir: v.optional(path("a directory"), "state"),
});

const http = section({
  listen: v.optional(endpoint("127.0.0.1:8080", 8080, 0)),
  allowUnencrypted: v.optional(flag(), false),
}, ({ valid: { listen, allowUnencrypted }, report }) => {
  if (listen === undefined || isLoopback(listen) || allowUnencrypted !== false) return;
  report(
    "listen",
    "beyond loopback, the admin token would cross the network unencrypted",
    'listen on 127.0.0.1, or on a network that you trust add "allowUnencrypted: true"',
  );
});

const mqtt = section({
  url: field('a URL such as "mqtt://broker.example:1883"', readBrokerUrl, { isSecret: true }),
  encoding: v.optional(
    field("json", (value) => {
      if (/^json$/i.test(value)) return "json";
      if (/^(kura|sparkplug)$/i.test(value)) {
        return new Objection(`this version of Sluice has no ${value}`, "write json");
      }
    }),
    "json",
  ),
  qos: v.optional(integer(0, 2), 1),
  clientId: v.optional(text("the MQTT client id", 256)),
  username: v.optional(text("the user name", 4096)),
  password: v.optional(text("the password, on one line", 16_384, { isSecret: true })),
  keepAliveSeconds: v.optional(integer(1, 65535), 30),
  maxInFlight: v.optional(integer(1, 1000), 20),
  maxReconnectDelayMs: v.optional(integer(100, 3_600_000), 10_000),
  republishInFlight: v.optional(flag(), true),
}, ({ valid: { url }, has, report }) => {
  if (url?.username !== undefined && has("username")) report("username", "the URL has one too", "remove one of them");
  if (url?.password !== undefined && has("password")) report("password", "the URL has one too", "remove one of them");
  if (url !== undefined && url.username === undefined && has("password") && !has("username")) {
    report("password", "MQTT sends a password only with a user name", 'add "username:"');
  }
});

const store = section({
  maxMessages: v.optional(integer(1, 1_000_000_000), 1_000_000),
  groupCommitMs: v.optional(integer(0, 60_000), 20),
});

const sections = {
  gateway,
  http: v.optional(http, {}),
  mqtt: v.optional(mqtt),
  store: v.optional(store, {}),
  ports: v.optional(namedMap(portEntry, { noun: "port", maxEntries: 256 }), {}),
  devices: v.optional(namedMap(v.unknown(), { noun: "device", maxEntries: MAX_DEVICES }), {}),
  pki: notInThisVersion("PKI store"),
  opcua: notInThisVersion("OPC UA server"),
};

export type Sections = v.InferOutput<v.ObjectSchema<typeof sections, undefined>>;

/** The whole file, except for the inside of each device and service, which they check themselves. */
export function fileSchema(serviceKeys: readonly string[]): Field<Sections> {
  return section({ ...sections, ...Object.fromEntries(serviceKeys.map((key) => [key, v.optional(v.unknown())])) });
}
