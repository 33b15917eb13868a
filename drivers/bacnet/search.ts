// Finding devices: at one host, at the addresses of a network behind a router, or by broadcast.

import { type Endpoint, formatEndpoint } from "../../core/base/endpoint.ts";
import { Refusal } from "../../core/base/errors.ts";
import { lineOf } from "./details.ts";
import { BACNET_PORT, type RemoteAddress, type Station, stationKey } from "./protocol/datagram.ts";
import { ANY_INSTANCE, deviceIdIn, deviceObject, Property } from "./protocol/objects.ts";
import { readProperty } from "./protocol/services.ts";
import { Unanswered } from "./protocol/transactions.ts";
import { resolveHost } from "./remote_device.ts";
import { formatMac } from "./schema.ts";
import type { BacnetSocket } from "./socket.ts";

export interface FoundDevice {
  deviceId: number;
  station: Station;
}

/** The masters of an MS/TP trunk have the addresses up to this. */
export const LAST_MASTER_ADDRESS = 127;
// A large site has a few thousand.
const MAX_FOUND_DEVICES = 10_000;
const NEVER_ABORTED = new AbortController().signal;

/** Asks who is at a host, or at one address behind it. Nothing is broadcast. Throws a Refusal if it cannot ask. */
export async function deviceAt(
  socket: BacnetSocket,
  host: Endpoint,
  remote: RemoteAddress | undefined,
  timeoutMs: number,
): Promise<FoundDevice | undefined> {
  const endpoint = await socket.fault() ?? await resolveHost(host);
  if (endpoint instanceof Unanswered) throw cannotAsk(endpoint);
  const station = { endpoint, remote };
  const answer = await ask(socket, station, ANY_INSTANCE, Property.objectIdentifier, timeoutMs);
  const deviceId = deviceIdIn(answer);
  if (deviceId !== undefined) return { deviceId, station };
  // An old device does not know the instance that stands for any, but it answers a Who-Is.
  const announced = remote ? [] : await announcedDevices(socket, timeoutMs, endpoint);
  return announced.find((found) =>
    stationKey(found.station.endpoint, found.station.remote) === stationKey(endpoint, remote)
  );
}

/** The device at a host, or without one all that answer a broadcast. */
export async function devicesOnIp(
  socket: BacnetSocket,
  host: Endpoint | undefined,
  waitMs: number,
): Promise<FoundDevice[]> {
  if (host === undefined) return await announcedDevices(socket, waitMs);
  return [await deviceAt(socket, host, undefined, waitMs) ?? []].flat();
}

/** The devices that answer a Who-Is, in the order of their ids. Without `host` it is broadcast. */
async function announcedDevices(
  socket: BacnetSocket,
  waitMs: number,
  host?: Endpoint,
): Promise<FoundDevice[]> {
  const fault = await socket.fault();
  if (fault !== undefined) throw cannotAsk(fault);
  const found = new Map<string, FoundDevice>();
  await socket.whoIs({ host, waitMs }, (deviceId, station) => {
    if (found.size < MAX_FOUND_DEVICES) {
      found.set(`${deviceId} ${stationKey(station.endpoint, station.remote)}`, { deviceId, station });
    }
  }, NEVER_ABORTED);
  return [...found.values()].sort((a, b) => a.deviceId - b.deviceId);
}

/** Such as `AHU 1, Acme, X200`: as many of its name, its maker and its model as it gives. */
export async function describeDevice(
  socket: BacnetSocket,
  { deviceId, station }: FoundDevice,
  timeoutMs: number,
): Promise<string> {
  const texts = [];
  for (const property of [Property.objectName, Property.vendorName, Property.modelName]) {
    const answer = await ask(socket, station, deviceId, property, timeoutMs);
    if (answer instanceof Unanswered) break;
    texts.push(lineOf(answer)?.slice(0, 100));
  }
  return texts.filter(Boolean).join(", ");
}

/** The keys that a device's entry needs to reach it. */
export function keysOf({ deviceId, station: { endpoint, remote } }: FoundDevice): Record<string, string> {
  return {
    deviceId: `${deviceId}`,
    host: endpoint.port === BACNET_PORT ? endpoint.hostname : formatEndpoint(endpoint),
    ...remote && { network: `${remote.network}`, address: formatMac(remote.mac) },
  };
}

export function trunkAddress(network: number, address: number): RemoteAddress {
  return { network, mac: Uint8Array.of(address).toHex() };
}

function ask(
  socket: BacnetSocket,
  station: Station,
  deviceId: number,
  property: number,
  timeoutMs: number,
): Promise<unknown> {
  const request = readProperty(deviceObject(deviceId), property);
  return socket.ask({ station, request, timeoutMs, retries: 0, owner: socket, counts: { timeouts: 0 } });
}

function cannotAsk({ reason }: Unanswered): Refusal {
  return new Refusal("unavailable", `Nothing was sent: ${reason}`);
}
