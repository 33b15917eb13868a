// The keys that say where a broker is and how to log in, for every section that connects to one.

import * as v from "valibot";
import { choice, field, path, text } from "../../input/fields.ts";
import type { LoadContext } from "../../input/load_context.ts";
import { oneOrList, type RuleContext, section } from "../../input/structure.ts";
import { type Broker, readBrokerUrl, readProxyUrl } from "./mqtt/broker_url.ts";
import type { TlsSettings } from "./mqtt/transport.ts";

export interface BrokerAccess {
  /** Each broker has its own credentials, or else the section's, and the proxy that leads to it. */
  brokers: Broker[];
  tls: TlsSettings;
  /** MQTT's protocol level: 4 is 3.1.1. Without it, 5 is tried first. */
  version?: 4 | 5;
}

const MAX_BROKERS = 16;

const tlsFiles = section({
  ca: v.optional(path("the certificate authority's file")),
  cert: v.optional(path("this gateway's certificate")),
  key: v.optional(path("this gateway's private key")),
  keyPassword: v.optional(text("the key's password, on one line", 1024, { isSecret: true })),
  serverName: v.optional(text("the name in the broker's certificate", 253)),
  alpn: v.optional(oneOrList(field('a protocol such as "x-amzn-mqtt-ca"', (id) => /^[!-~]{1,255}$/.exec(id)?.[0]), 8)),
}, ({ has, report }) => {
  if (has("cert") && !has("key")) report("cert", "a certificate needs its key", 'add "key:"');
  if (has("key") && !has("cert")) report("key", "a key needs its certificate", 'add "cert:"');
  if (has("keyPassword") && !has("key")) report("keyPassword", "there is no key", 'add "cert:" and "key:"');
});

export const ACCESS_ENTRIES = {
  url: oneOrList(field('a URL such as "mqtt://broker.example:1883"', readBrokerUrl, { isSecret: true }), MAX_BROKERS),
  tls: v.optional(tlsFiles),
  proxy: v.optional(
    field('a URL such as "http://proxy.example:3128" or "socks5://proxy.example"', readProxyUrl, { isSecret: true }),
  ),
  version: v.optional(choice(["3.1.1", "5"], { "4": "3.1.1", "311": "3.1.1", "5.0": "5" })),
  clientId: v.optional(text("the MQTT client id", 256)),
  username: v.optional(text("the user name", 4096)),
  password: v.optional(text("the password, on one line", 16_384, { isSecret: true })),
};

export type AccessEntry = v.InferOutput<v.ObjectSchema<typeof ACCESS_ENTRIES, undefined>>;

export function checkAccess({ valid: { url = [] }, has, report }: RuleContext<Partial<AccessEntry>>): void {
  for (const key of ["username", "password"] as const) {
    if (has(key) && url.some((broker) => broker[key] !== undefined)) {
      report(key, "the URL has one too", "remove one of them");
    }
  }
  if (has("password") && !has("username") && url.some(({ username }) => username === undefined)) {
    report("password", "MQTT sends a password only with a user name", 'add "username:"');
  }
  if (has("tls") && url.some(({ isSecure }) => !isSecure)) {
    report("tls", "a URL asks for no encryption", "begin each with mqtts:// or wss://");
  }
}

/** Reads the files that the entry names, and reports what is wrong with them. */
export async function brokerAccess(
  { url, username, password, proxy, tls, version }: AccessEntry,
  context: Omit<LoadContext, "reportInFile">,
): Promise<BrokerAccess> {
  return {
    brokers: url.map((broker) => ({
      ...broker,
      username: broker.username ?? username,
      password: broker.password ?? password,
      ...proxy && { proxy },
    })),
    tls: tls === undefined ? {} : await (await import("./mqtt/tls_files.ts")).readTlsFiles(tls, context),
    version: version && (version === "5" ? 5 : 4),
  };
}
