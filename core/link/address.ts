export interface Endpoint {
  hostname: string;
  port: number;
}

export interface SerialSettings {
  path: string;
  baud: number;
  dataBits: number;
  parity: "none" | "even" | "odd";
  stopBits: number;
  /** Whether protocols that separate frames by silence wait for it before they send. */
  interFrameSilence: boolean;
}

/** Where a device is reached. Devices with the same address share one link. */
export type LinkAddress =
  | { kind: "port"; name: string; serial: SerialSettings }
  | { kind: "host"; name: string; endpoint: Endpoint };

export function formatEndpoint({ hostname, port }: Endpoint): string {
  return `${hostname.includes(":") ? `[${hostname}]` : hostname}:${port}`;
}

export function hostAddress(endpoint: Endpoint): LinkAddress {
  return { kind: "host", name: formatEndpoint(endpoint), endpoint };
}

/** Unique among links, and how logs and reasons name one. */
export function linkLabel({ kind, name }: LinkAddress): string {
  return `${kind} ${name}`;
}

export function characterTimeMs({ baud, dataBits, parity, stopBits }: SerialSettings): number {
  const startBits = 1;
  return (startBits + dataBits + (parity === "none" ? 0 : 1) + stopBits) * 1000 / baud;
}
