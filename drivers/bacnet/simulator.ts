// Simulated devices on a UDP socket, which is also the router for those that are on another network.

import { createSocket } from "node:dgram";
import { once } from "node:events";
import { type Endpoint, formatEndpoint } from "../../core/base/endpoint.ts";
import { CannotListen, messageOf } from "../../core/base/errors.ts";
import { ALL_NETWORKS, decodeDatagram, encodeDatagram, type RemoteAddress } from "./protocol/datagram.ts";
import type { SimulatedDevice } from "./protocol/simulated_device.ts";

export interface PlacedDevice {
  device: SimulatedDevice;
  remote?: RemoteAddress;
}

/** The datagrams that these devices send back to whoever has sent one. */
export function answersTo(bytes: Uint8Array, devices: readonly PlacedDevice[]): Uint8Array<ArrayBuffer>[] {
  const datagram = decodeDatagram(bytes);
  if (datagram === undefined || datagram.isNetworkMessage) return [];
  const { destination, payload } = datagram;
  const isReached = ({ remote }: PlacedDevice): boolean =>
    destination?.network === ALL_NETWORKS.network ||
    (remote?.network === destination?.network && (!destination?.mac || remote?.mac === destination.mac));
  return devices.filter(isReached).flatMap(({ device, remote }) =>
    device.answer(payload).map((apdu) => encodeDatagram(apdu, { source: remote, destination: datagram.source }))
  );
}

/** `answer` gives the datagrams that go back to the sender of one. */
export async function serveDatagrams(
  endpoint: Endpoint,
  answer: (bytes: Uint8Array) => Uint8Array[] | Promise<Uint8Array[]>,
): Promise<AsyncDisposable & { endpoint: Endpoint }> {
  let isOpen = true;
  const socket = createSocket("udp4").on("message", async (bytes, { address, port }) => {
    for (const datagram of await answer(new Uint8Array(bytes))) {
      if (isOpen) socket.send(datagram, port, address, () => {});
    }
  });
  await once(socket.bind(endpoint.port, endpoint.hostname), "listening").catch((error) => {
    throw new CannotListen(`Cannot listen on ${formatEndpoint(endpoint)}: ${messageOf(error)}`);
  });
  return {
    endpoint: { ...endpoint, port: socket.address().port },
    [Symbol.asyncDispose](): Promise<void> {
      isOpen = false;
      return new Promise((resolve) => socket.close(resolve));
    },
  };
}
