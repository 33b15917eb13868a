import { attempt } from "../../../base/attempt.ts";
import { type Endpoint, formatEndpoint } from "../../../base/endpoint.ts";
import { Objection, readEndpoint } from "../../../input/fields.ts";

export interface Broker extends Endpoint {
  isSecure: boolean;
  /** The URL's path, which only WebSocket has. */
  path?: string;
  username?: string;
  password?: string;
  proxy?: Proxy;
}

export interface Proxy extends Endpoint {
  protocol: "http" | "socks5";
  username?: string;
  password?: string;
}

// SOCKS5 gives the length of a user name or a password in one byte.
const MAX_SOCKS_LOGIN_BYTES = 255;

const DEFAULT_PORTS: Record<string, number> = {
  mqtt: 1883,
  tcp: 1883,
  mqtts: 8883,
  ssl: 8883,
  tls: 8883,
  ws: 80,
  wss: 443,
};

export function readBrokerUrl(typed: string): Broker | Objection | undefined {
  const match = /^(\w+):\/\/(?:([^:@/]+)(?::([^/]*))?@)?([^/@]+)(\/[!-"$-~]*)?$/.exec(typed.trim());
  const scheme = match?.[1].toLowerCase() ?? "";
  if (match === null || !Object.hasOwn(DEFAULT_PORTS, scheme)) return undefined;
  const [, , user, secret, address, path] = match;
  const isWebSocket = scheme.startsWith("ws");
  const endpoint = readEndpoint(address, DEFAULT_PORTS[scheme]);
  if (endpoint === undefined || (!isWebSocket && path !== undefined && path !== "/")) return undefined;
  try {
    const [username, password] = [user, secret].map((part) => part && decodeURIComponent(part));
    const isSecure = !["mqtt", "tcp", "ws"].includes(scheme);
    return { ...endpoint, isSecure, path: isWebSocket ? path ?? "/mqtt" : undefined, username, password };
  } catch {
    return new Objection("a % in the URL is not followed by two hex digits", "use the keys username and password");
  }
}

export function readProxyUrl(typed: string): Proxy | Objection | undefined {
  const match = /^(?:(http|socks5)h?:\/\/)?(?:([^:@/]+)(?::([^/]*))?@)?([^/@]+)\/?$/i.exec(typed.trim());
  if (match === null) return undefined;
  const [, scheme = "http", user, secret, address] = match;
  const protocol = scheme.toLowerCase() as Proxy["protocol"];
  const endpoint = readEndpoint(address, protocol === "http" ? 80 : 1080);
  const login = attempt(() => [user, secret].map((part) => part && decodeURIComponent(part)));
  if (login === undefined) return new Objection("a % in the URL is not followed by two hex digits", "write it as %25");
  if (protocol === "socks5" && login.some((part) => new TextEncoder().encode(part).length > MAX_SOCKS_LOGIN_BYTES)) {
    return new Objection("the user name or the password is too long", `use at most ${MAX_SOCKS_LOGIN_BYTES} bytes`);
  }
  return endpoint && { ...endpoint, protocol, username: login[0], password: login[1] };
}

/** The broker's name for logs and the status. It leaves out the credentials, and the path, which may hold a token. */
export function brokerName(broker: Broker): string {
  return formatEndpoint(broker);
}
